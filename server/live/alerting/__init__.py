"""From events to alerts, and their delivery."""

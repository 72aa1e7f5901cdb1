"""The agent's state folder."""

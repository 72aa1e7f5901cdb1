"""What an agent and a coordinator share: messages, sessions, settings and durable state. No network I/O."""

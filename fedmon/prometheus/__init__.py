"""What the agent's sources and the coordinator's sinks share of Prometheus's formats."""

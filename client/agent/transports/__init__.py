"""The ways in which an agent reaches a coordinator."""

"""The policy `fedamon`."""

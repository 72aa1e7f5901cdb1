"""The policy `auto`."""

"""The handlers: one function for each request that a strategy sends."""

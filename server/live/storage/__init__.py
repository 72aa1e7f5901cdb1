"""The coordinator's state folder, and reading history from it."""

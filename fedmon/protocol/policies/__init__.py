"""The policies, each of which decides when an encoder speaks and what it says."""

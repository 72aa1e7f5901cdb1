"""Where an agent's readings come from. Each source is a function that runs until it has no more."""

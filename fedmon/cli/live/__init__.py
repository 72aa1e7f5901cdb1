"""The parts of the two commands that run until they are stopped: `agent` and `serve`."""

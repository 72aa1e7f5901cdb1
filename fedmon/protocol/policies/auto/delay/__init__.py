"""Monitoring with a delay: the node sees some readings ahead, and describes them all in one update."""

"""Monitoring with a delay: the sender sees some readings ahead, and describes them all in one update."""

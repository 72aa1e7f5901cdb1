"""What both ends of a Flower job agree on: its options, its messages, and where a node keeps its streams."""

from fedmon.job.options import JobOptions

__all__ = ["JobOptions"]

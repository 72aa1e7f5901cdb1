"""Readings from lines and messages, as they arrive. Nothing here imports Arrow or pandas."""

from fedmon.series.lines.parser import LineParser

__all__ = ["LineParser"]

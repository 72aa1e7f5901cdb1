"""Reading files; time grids and gaps."""

from typing import TYPE_CHECKING

from fedmon.core.lazy import exports

if TYPE_CHECKING:
    from fedmon.core.stream import Clock, Stream
    from fedmon.series.fleet import Fleet, read_fleet
    from fedmon.series.grid import on_grid, split_history
    from fedmon.series.options import ReadOptions
    from fedmon.series.writing import format_times

__all__ = [
    "Clock",
    "Fleet",
    "ReadOptions",
    "Stream",
    "format_times",
    "on_grid",
    "read_fleet",
    "split_history",
]

__getattr__ = exports(
    __name__,
    {
        "Clock": "fedmon.core.stream",
        "Fleet": "fedmon.series.fleet",
        "ReadOptions": "fedmon.series.options",
        "Stream": "fedmon.core.stream",
        "format_times": "fedmon.series.writing",
        "on_grid": "fedmon.series.grid",
        "read_fleet": "fedmon.series.fleet",
        "split_history": "fedmon.series.grid",
    },
)

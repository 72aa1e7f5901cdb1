"""The flags that say how to read DATA, shared by every command that takes it."""

import inspect
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fedmon.cli.console import say
from fedmon.cli.flags import with_flags
from fedmon.series.options import ReadOptions

if TYPE_CHECKING:
    from fedmon.series.fleet import Fleet

_FLAGS = {
    "time": ("COLUMN", "The time column; 'date,time' for two; 'none' for row numbers."),
    "node": ("COLUMN", "The column (or columns, a,b) that names each row's stream; or 'none'."),
    "value": ("COLUMN", "The column (or columns, a,b) that holds the readings."),
    "split": ("N", "Cut one series into N equal, consecutive clients."),
    "date_order": ("ORDER", "dmy, mdy or ymd, for dates such as 01/02/2024."),
    "time_unit": ("UNIT", "What times that are numbers count: step, s, ms, us, ns or excel."),
    "timezone": ("ZONE", "The zone of times that name none, such as Europe/Berlin."),
    "decimal": ("MARK", "The decimal mark, '.' or ','."),
    "delimiter": ("MARK", "The character between cells, or 'tab' or 'space'."),
    "encoding": ("NAME", "The text encoding, such as cp1251."),
    "header": ("LINE", "The number of the line that names the columns, or 'none'."),
    "sheet": ("NAME", "The sheet of an Excel file."),
    "missing": ("CODES", "Numbers or words that stand for no reading, such as -9999,65535."),
}


def load_fleet(data: Path, reading: ReadOptions) -> "Fleet":
    """Read DATA, and say in one line how it was read."""
    from fedmon.series.fleet import read_fleet

    fleet = read_fleet(data, reading)
    say(fleet.description)
    return fleet


def _flag(name: str, default: object) -> inspect.Parameter:
    metavar, text = _FLAGS[name]
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        metavar=metavar,
        help=text,
        show_default=False,
        rich_help_panel="DATA is a CSV, Parquet or Excel file, or a folder. Detected unless given",
    )
    annotation = Annotated[type(default), option]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


with_reading_flags = with_flags(
    "reading", ReadOptions, (_flag(field.name, field.default) for field in fields(ReadOptions))
)
"""Turns a command's `reading: ReadOptions` into one flag for each option."""

"""What a user can say about a file. Everything left out is detected."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated, Literal

from fedmon.core.convert import as_flag, between, check_value, field_types
from fedmon.core.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the flag of the same name. An empty text, or 0, means "detect it"."""

    time: str = ""
    """The time column, or a date and a time column as `date,time`, or `none` for row numbers."""
    node: str = ""
    """The column, or columns with commas between, that names each row's stream; or `none`."""
    value: str = ""
    """The column, or columns with commas between, that holds the readings."""
    split: Annotated[int, between(0)] = 0
    """Cut one series into this many equal, consecutive clients."""
    date_order: Literal["", "dmy", "mdy", "ymd"] = ""
    """The order of day, month and year in dates such as 01/02/2024."""
    time_unit: Literal["", "step", "s", "ms", "us", "ns", "excel"] = ""
    """What times that are numbers count."""
    timezone: str = ""
    """The zone of times that name none, such as `Europe/Berlin`."""
    decimal: Literal["", ".", ","] = ""
    """The decimal mark."""
    delimiter: str = ""
    """The character between cells, or `tab` or `space`."""
    encoding: str = ""
    """The text encoding, such as `cp1251`."""
    header: str = ""
    """The number of the line that names the columns, or `none`."""
    sheet: str = ""
    """The sheet of an Excel file."""
    missing: str = ""
    """The numbers or words, with commas between, that stand for a missing reading, such as `-9999,65535`."""

    def __post_init__(self) -> None:
        for name, kind in field_types(self).items():
            if given := getattr(self, name):
                check_value(kind, given, as_flag(name))
        if self.header not in ("", "none") and not (self.header.isdecimal() and int(self.header) > 0):
            raise InputError(f"--header {self.header!r}: give a line number, from 1, or 'none'")
        plain = len(self.delimiter) <= 1 and self.delimiter.isascii() and self.delimiter not in tuple('"\r\n')
        if not plain and self.delimiter not in ("tab", "space"):
            raise InputError(f"--delimiter {self.delimiter!r}: give one character, or 'tab' or 'space'")

    def refuse(self, source: str, *, but: Collection[str] = ()) -> None:
        """Raise an `InputError` if any option is given that cannot act on `source`: all `but` those."""
        for name in field_types(self):
            if getattr(self, name) and name not in but:
                raise InputError(f"{as_flag(name)} does not go with {source}; leave it out")

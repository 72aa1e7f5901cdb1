"""What a user can say about a file. Everything left out is detected."""

from dataclasses import dataclass

from fedmon.core.errors import InputError

_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "time_unit": ("step", "s", "ms", "us", "ns", "excel"),
    "decimal": (".", ","),
}


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the flag of the same name. An empty text, or 0, means "detect it"."""

    time: str = ""
    """The time column, or a date and a time column as `date,time`, or `none` for row numbers."""
    node: str = ""
    """The column, or columns with commas between, that names each row's stream; or `none`."""
    value: str = ""
    """The column, or columns with commas between, that holds the readings."""
    split: int = 0
    """Cut one series into this many equal, consecutive clients."""
    date_order: str = ""
    """`dmy`, `mdy` or `ymd`, for dates such as 01/02/2024."""
    time_unit: str = ""
    """What times that are numbers count: `step`, `s`, `ms`, `us`, `ns` or `excel`."""
    timezone: str = ""
    """The zone of times that name none, such as `Europe/Berlin`."""
    decimal: str = ""
    """The decimal mark, `.` or `,`."""
    delimiter: str = ""
    """The character between cells, or `tab` or `space`."""
    encoding: str = ""
    """The text encoding, such as `cp1251`."""
    header: str = ""
    """The number of the line that names the columns, or `none`."""
    sheet: str = ""
    """The sheet of an Excel file."""

    def __post_init__(self) -> None:
        for field, choices in _CHOICES.items():
            given = getattr(self, field)
            if given and given not in choices:
                flag = field.replace("_", "-")
                raise InputError(f"--{flag} {given!r}: choose one of {', '.join(map(repr, choices))}")
        if self.split < 0:
            raise InputError(f"--split {self.split}: the number of clients must be 1 or more")
        if self.header not in ("", "none") and not (self.header.isdecimal() and int(self.header) > 0):
            raise InputError(f"--header {self.header!r}: give a line number, from 1, or 'none'")
        plain = len(self.delimiter) <= 1 and self.delimiter.isascii() and self.delimiter not in tuple('"\r\n')
        if not plain and self.delimiter not in ("tab", "space"):
            raise InputError(f"--delimiter {self.delimiter!r}: give one character, or 'tab' or 'space'")

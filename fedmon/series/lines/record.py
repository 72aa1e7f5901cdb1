"""What passes between the steps of reading lines: records in, and readings and remarks out."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fedmon.core.stream import MAX_NAME_LENGTH, Reading
from fedmon.series.infer.cells import ROUNDED

TEXT = "is text, which no stream carries"
WORD = "is not a number, and is read as a gap"
PRECISION = f"{ROUNDED}, so precision is lost, on top of any error bound"


class Measurement(NamedTuple):
    """The measurement and tags that a record's fields belong to, in InfluxDB's terms."""

    measurement: str
    tags: tuple[tuple[str, str], ...]


@dataclass(slots=True)
class LineRecord:
    """The named cells of one CSV row, JSON object or message."""

    place: str
    """Where it stands, such as `line 12`."""
    fields: dict[str, Any]
    delimiter: str = ""
    """Empty unless it is a row of CSV."""
    topic: str = ""
    """Of a message. A bare value is its field with the empty name."""
    stamp: Any = None
    """When a message was received, if that is known."""
    series: Measurement | None = None


@dataclass
class Parsed:
    """What some lines held."""

    readings: list[Reading] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """For each line that was skipped, its place and why."""
    warnings: list[str] = field(default_factory=list)


class Losses:
    """Counts the cells that are not carried as they are. Warns of the 1st, the 10th, and so on."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._told: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def add(self, loss: str, example: str, count: int = 1) -> None:
        """Count cells of which `loss` is true. The `example` says where one is."""
        if count:
            self._counts[loss] += count
            self._examples.setdefault(loss, example)

    def warnings(self, *, final: bool = False) -> list[str]:
        """Word the counts that have grown tenfold since they were last told, or at all if `final`."""
        due = [
            loss
            for loss, count in self._counts.items()
            if count > self._told[loss] and (final or count >= 10 * self._told[loss])
        ]
        for loss in due:
            self._told[loss] = self._counts[loss]
        until = "in all" if final else "so far"
        return [f"{self._examples[loss]} {loss} ({self._counts[loss]:,} {until})" for loss in due]


def limited(name: str) -> str:
    """Check the start of many names. A long one, copied for each field of a line, could take gigabytes."""
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"a name in it is longer than {MAX_NAME_LENGTH:,} characters")
    return name

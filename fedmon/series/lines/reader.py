"""From records to readings, with the vocabulary and the parsers that files are read with.

Records that arrived together are looked at together before any is read, so that later ones can settle a
doubt in the first. Nothing waits for more to come.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from fedmon.core.errors import InputError
from fedmon.core.stream import Reading
from fedmon.series.columns import find_names
from fedmon.series.infer.cells import Cell, Form
from fedmon.series.infer.units import in_smallest_unit
from fedmon.series.lines.labels import SAMPLE_ROWS, LabelFinder, is_tag, node_field
from fedmon.series.lines.naming import Namer, RecordKey
from fedmon.series.lines.record import PRECISION, TEXT, WORD, LineRecord, Losses, Parsed
from fedmon.series.lines.sample import as_text
from fedmon.series.lines.times import RecordTime, TimeReader, joined_time, names_its_zone, time_fields
from fedmon.series.lines.values import CellReader, SeenStream
from fedmon.series.names import quoted
from fedmon.series.options import ReadOptions

VALUE_KEYS = ("value", "_value", "y")
"""Such a field adds nothing to its stream's name. Beside other numbers, `y` is an axis."""

_MAX_STREAMS = 200_000
_MAX_SHAPES = 1024


class _Timed(NamedTuple):
    """A record without the fields of its time."""

    record: LineRecord
    time: str | None
    time_key: str


class _Row(NamedTuple):
    """A record, taken apart."""

    record: LineRecord
    origin: RecordKey
    moment: RecordTime
    cells: dict[str, Cell]
    sole: str | None


Given = TypeVar("Given", LineRecord, _Timed, _Row)
Made = TypeVar("Made")


class RecordReader:
    """Reads one source's records, in order."""

    def __init__(self, source: str, name: str, options: ReadOptions, settled: dict[str, Any]) -> None:
        """A bare value belongs to the stream `name`. `settled` is plain data to update, and to go on from."""
        self._source, self._options, self._settled = source, options, settled
        self._times, self._cells = TimeReader(options, settled), CellReader(options, settled)
        self._labels, self._namer = LabelFinder(source, settled), Namer(name)
        self._time_fields: dict[tuple[str, ...], list[str]] = {}
        self._streams: dict[RecordKey, dict[str, SeenStream]] = {}
        self._opened = 0
        self.units: dict[str, str] = settled.setdefault("units", {})
        """By the column's name, where a row below the header gives them."""
        self.losses = Losses()

    def read(self, records: Sequence[LineRecord], parsed: Parsed) -> None:
        """Add the records' readings to `parsed`. Raises `InputError` if they need a flag."""
        timed = _each(self._without_time, records, parsed)
        if not timed:
            return
        self._look_ahead(timed, parsed)
        rows = _each(self._take_apart, timed, parsed)
        if self._opened > _MAX_STREAMS:
            self._streams, self._opened = {}, 0
        units = self._units_of_new_streams(rows)
        rows = _each(lambda row: self._open_streams(row, units), rows, parsed)
        for readings in _each(self._readings, rows, parsed):
            parsed.readings += readings
        parsed.warnings += [f"{self._source}: {warning}" for warning in self._namer.warnings]
        self._namer.warnings.clear()

    def _flagged(self, flag: str, wanted: str, record: LineRecord) -> list[str]:
        names = list(record.fields)
        if wanted == "none" and flag != "--value" and wanted not in names:
            return []
        if (found := find_names(names, wanted)) is not None:
            return [names[column] for column in found]
        if not record.delimiter and flag == "--value":  # Objects may each have only some of the fields.
            return [names[c] for part in wanted.split(",") for c in find_names(names, part) or ()]
        problem = f"{flag} {wanted!r}: no such column; there are {quoted(names, 12)}"
        raise InputError(f"{self._source}: {problem}") if record.delimiter else ValueError(problem)

    def _without_time(self, record: LineRecord) -> _Timed:
        flag, shape = self._options.time, tuple(record.fields)
        if len(self._time_fields) > _MAX_SHAPES:
            self._time_fields.clear()
        if flag and flag != "none" and not (record.series and record.stamp is not None):
            keys = self._flagged("--time", flag, record)
        elif shape in self._time_fields:
            keys = self._time_fields[shape]
        else:
            keys = self._time_fields[shape] = (
                [] if record.series else time_fields(record.fields, bool(record.delimiter))
            )
        time = joined_time(record.fields[key] for key in keys) if keys else None
        # A device's own clock is in an unknown zone, or counts from its start.
        if time is not None and record.topic and not (flag or self._options.timezone or names_its_zone(time)):
            time = None
        if record.stamp is not None and (time is None or not flag):
            time = as_text(record.stamp)
        rest = (
            {key: cell for key, cell in record.fields.items() if key not in keys} if keys else record.fields
        )
        record = LineRecord(record.place, rest, record.delimiter, record.topic, record.stamp, record.series)
        return _Timed(record, None if flag == "none" else time, keys[0] if keys else "")

    def _look_ahead(self, timed: list[_Timed], parsed: Parsed) -> None:
        is_first = not self._settled.get("has_begun")
        self._times.settle(
            {each.time: each.record.place for each in timed if each.time}, self._source, must=is_first
        )
        if is_first and (rows := [each.record for each in timed[:SAMPLE_ROWS] if each.record.delimiter]):
            parsed.warnings += self._cells.settle(self._source, rows)
        if not self._options.node:
            untagged = [(each.record, self._rough_time(each)) for each in timed if each.record.series is None]
            parsed.warnings += self._labels.learn(untagged) if untagged else []
        self._settled["has_begun"] = True

    def _rough_time(self, timed: _Timed) -> int | None:
        if timed.time is None or self._labels.is_sampled:
            return None
        try:
            return self._times.read(timed.time, timed.time_key, None).time
        except ValueError:
            return None

    def _take_apart(self, timed: _Timed) -> _Row:
        record, options = timed.record, self._options
        if record.series:
            labels = []
        else:
            labels = (
                self._flagged("--node", options.node, record) if options.node else self._labels.labels(record)
            )
        pairs = tuple((key, self._namer.spelling(as_text(record.fields[key]))) for key in labels)
        origin = RecordKey(pairs, record.topic, record.series)
        keys = self._flagged("--value", options.value, record) if options.value else record.fields
        unread = (self._settled.get("row_counter"), *self._settled.get("shared_name", ())[:1])
        cells = {
            key: self._cells.read(key, record.fields[key], record.delimiter)
            for key in keys
            if key not in labels and not is_tag(key) and key not in unread
        }
        moment = RecordTime()
        if timed.time is not None:
            moment = self._times.read(timed.time, timed.time_key, (origin, tuple(cells)))
        return _Row(record, origin, moment, cells, self._sole_field(record, labels, cells))

    def _sole_field(self, record: LineRecord, labels: list[str], cells: dict[str, Cell]) -> str | None:
        """Find the field whose stream is named by the labels alone."""
        if record.topic:
            return ""
        if found := _value_key(tuple(cells)):
            numbers = [key for key, cell in cells.items() if cell.form <= Form.GAP] or list(cells)
            if found.lower() != "y" or len(numbers) == 1:
                return found
        # `host,temp` gives `h/temp`, while other labels name their streams as in a file.
        if not record.delimiter or not labels or labels == [node_field(record.fields)]:
            return None
        numbers = [key for key in self._cells.numeric_fields() if key in cells] or list(cells)
        return numbers[0] if len(numbers) == 1 else None

    def _units_of_new_streams(self, rows: list[_Row]) -> dict[tuple[RecordKey, str], set[str]]:
        units: dict[tuple[RecordKey, str], set[str]] = {}
        for row in rows:
            known = self._streams.get(row.origin, ())
            for key, cell in row.cells.items():
                if key not in known and cell.form == Form.NUMBER:
                    units.setdefault((row.origin, key), set()).update([cell.unit] if cell.value else [])
        return units

    def _open_streams(self, row: _Row, units: dict[tuple[RecordKey, str], set[str]]) -> _Row:
        """Open a stream for each field's first reading, so that a column of gaps or of words makes none."""
        self._opened += row.origin not in self._streams
        known = self._streams.setdefault(row.origin, {})
        for key, cell in row.cells.items():
            if key in known or cell.form > Form.STATE or (cell.form == Form.GAP and key != row.sole):
                continue
            seen = units.get((row.origin, key))
            if cell.form != Form.NUMBER and (seen is not None or cell.form == Form.GAP) and key != row.sole:
                continue
            smallest = in_smallest_unit(seen) if seen and len(seen) > 1 else None
            unit = smallest[0] if smallest else max(seen or [cell.unit])
            is_state = cell.form == Form.STATE
            name, metadata = self._namer.name(
                row.origin, key, key == row.sole, unit or self.units.get(key, ""), is_state
            )
            if unit:  # After a restart, `1.2 s` must still be read as 1200 ms.
                unit = self._settled.setdefault("stream_units", {}).setdefault(name, unit)
            self._opened += 1
            known[key] = SeenStream(
                name, metadata, unit, is_binary=is_state or seen is None or cell.value in (0, 1)
            )
        return row

    def _readings(self, row: _Row) -> list[Reading]:
        readings, texts, known = [], [], self._streams[row.origin]
        for key, cell in row.cells.items():
            if (stream := known.get(key)) is None:
                texts += [key] if cell.form != Form.GAP else []
                continue
            value = stream.value_of(cell)
            if value is None or cell.is_rounded:
                self.losses.add(WORD if value is None else PRECISION, self._about(row.record, key))
            readings.append(
                Reading(stream.name, math.nan if value is None else value, *row.moment, stream.metadata)
            )
        if not readings and len(texts) == len(row.cells) and not row.record.topic:
            raise ValueError("it holds no number")
        if texts:
            self.losses.add(TEXT, self._about(row.record, texts[0]), len(texts))
        return readings

    def _about(self, record: LineRecord, key: str) -> str:
        where = f", field {quoted([key])}" if key else ""
        return f"{self._source}, {record.place}{where}: {quoted([as_text(record.fields[key])])}"


@lru_cache(maxsize=_MAX_SHAPES)
def _value_key(keys: tuple[str, ...]) -> str | None:
    return next((key for wanted in VALUE_KEYS for key in keys if key.lower() == wanted), None)


def _each(step: Callable[[Given], Made], items: Sequence[Given], parsed: Parsed) -> list[Made]:
    """Apply a step to each item. One that it cannot read is skipped, and becomes one of the problems."""
    made = []
    for item in items:
        try:
            made.append(step(item))
        except InputError:
            raise
        except ValueError as error:
            record = item if isinstance(item, LineRecord) else item.record
            parsed.problems.append(f"{record.place}: {error}")
    return made

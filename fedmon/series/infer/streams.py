"""Making named, described streams of a table's columns of readings."""

from collections.abc import Iterator

import numpy as np

from fedmon.core.errors import InputError
from fedmon.core.stream import Stream
from fedmon.series.infer.describing import describe, renamed, stream_name
from fedmon.series.infer.numbers import Numbers, read_numbers, stream_values
from fedmon.series.infer.timelines import Timeline
from fedmon.series.names import clean_name, distinct_names, quoted
from fedmon.series.options import ReadOptions
from fedmon.series.table import Table


def make_streams(
    table: Table, timelines: list[Timeline], values: list[int], labels: list[int], options: ReadOptions
) -> list[Stream]:
    """Make a stream of each timeline in each column of `values`. The cells in `labels` describe it."""
    pairs = [_labels(table, labels, timeline) for timeline in timelines]
    found: list[tuple[int, Stream]] = []
    wordy: list[str] = []
    infinite, first_infinite = 0, ""
    for column, numbers in zip(values, read_numbers(table, values, options), strict=True):
        if (endless := np.isinf(numbers.values)).any():
            infinite += int(endless.sum())
            first_infinite = first_infinite or table.about(column, endless.argmax())
            numbers.values[endless] = np.nan
        is_sole = len(values) == 1 or set(values) - table.state_columns == {column}
        for position, made in enumerate(_column_streams(table, column, numbers, timelines, pairs, is_sole)):
            if isinstance(made, str):
                wordy.append(made)
            else:
                found.append((position, made))
    if infinite:
        table.remarks.warnings.append(
            f"{first_infinite} is infinite ({infinite:,} in all), and is read as a gap"
        )
    if not found:
        raise InputError(
            f"{table.about(values[0], 0)} is not a number; name the readings' column with --value"
        )
    if wordy:
        table.warn(f"left out {quoted(wordy)}, whose readings are words, not numbers")
    return named_apart(table, [stream for _, stream in sorted(found, key=lambda pair: pair[0])])


def named_apart(table: Table, streams: list[Stream]) -> list[Stream]:
    """Number the streams that have the name of an earlier one, with a warning."""
    names = distinct_names(stream.name for stream in streams)
    later = [name for name, stream in zip(names, streams, strict=True) if name != stream.name]
    if later:
        table.warn(f"some streams have the same name; the later ones are called {quoted(later)}")
    return [
        stream if name == stream.name else renamed(stream, name)
        for name, stream in zip(names, streams, strict=True)
    ]


def _labels(table: Table, labels: list[int], timeline: Timeline) -> list[tuple[str, str]]:
    row = 0 if timeline.rows is None else int(timeline.rows[0])
    return [(table.name(column), clean_name(table.text(column, row))) for column in labels]


def _column_streams(
    table: Table,
    column: int,
    numbers: Numbers,
    timelines: list[Timeline],
    labels: list[list[tuple[str, str]]],
    is_sole: bool,
) -> Iterator[Stream | str]:
    """Yield each timeline's stream, or just its name if it holds only words."""
    title, word_rows = table.name(column), []
    for timeline, pairs in zip(timelines, labels, strict=True):
        name = stream_name(timeline.name or "", title, is_sole)
        if (readings := stream_values(table, column, numbers, timeline.rows)) is None:
            yield name
            continue
        if readings.word_rows is not None:
            word_rows += readings.word_rows.tolist()
        unit, known = readings.unit or table.units.get(title, ""), table.labels is not None
        metadata = describe(name, title, pairs, unit, is_state=readings.is_state, from_database=known)
        yield Stream(name, timeline.ticks, readings.values[timeline.order], timeline.clock, metadata)
    if word_rows:
        words = quoted(list(dict.fromkeys(table.text(column, row).strip() for row in word_rows[:200])))
        table.remarks.warnings.append(
            f"{table.about(column, min(word_rows))} is not a number, and is read as a gap "
            f"({len(word_rows):,} in all: {words})"
        )

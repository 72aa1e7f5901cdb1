"""Reading a file, a folder, a frame or an array into streams."""

import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from fedmon.core.errors import FedmonWarning, InputError
from fedmon.core.stream import Stream
from fedmon.series.columns import Remarks
from fedmon.series.folder import read_file, read_folder
from fedmon.series.formats.frames import frame_table
from fedmon.series.grid import even_spacing
from fedmon.series.infer.describing import renamed
from fedmon.series.infer.layout import read_streams
from fedmon.series.infer.zones import find_zone
from fedmon.series.limits import MAX_NAME_BYTES, MAX_STREAMS, check_limit
from fedmon.series.names import counted, quoted
from fedmon.series.options import ReadOptions

_MAX_WARNINGS = 6
_MAX_NOTES = 12


@dataclass(frozen=True, eq=False)
class Fleet:
    """The streams of one source. Their names differ, and their times are in one unit."""

    streams: tuple[Stream, ...]
    description: str
    """How the source was read, in one line."""


def read_fleet(source: object, options: ReadOptions | None = None) -> Fleet:
    """Read a path (a file or a folder), a pandas frame or series, or a NumPy array.

    Each stream holds the source's rows, oldest first: a gap is NaN, repeated times stay, and nothing is
    inserted. What can be read in two ways raises an `InputError` that names the option to settle it.

    >>> [stream.name for stream in read_fleet(np.zeros((100, 2))).streams]
    ['0', '1']
    """
    options = options or ReadOptions()
    if options.timezone:
        find_zone(options.timezone)
    name, streams, remarks = _read(source, options)
    pa.default_memory_pool().release_unused()
    for stream in streams:
        where = f"{name}, stream {quoted([stream.name])}"
        check_limit(where, len(stream.name.encode()), MAX_NAME_BYTES, "bytes in a name")
    silent = [stream.name for stream in streams if np.isnan(stream.values).all()]
    if len(silent) == len(streams):
        raise InputError(f"{name}: has no readings: every cell of {quoted(silent)} is a gap")
    if silent:
        remarks.warnings.append(f"{name}: only gaps in {quoted(silent)}")
    if options.split:
        streams = _split(name, streams, options.split)
        remarks.note(f"cut into {options.split:,}")
    _warn(name, remarks.warnings)
    return Fleet(tuple(streams), _describe(name, streams, remarks))


def _read(source: object, options: ReadOptions) -> tuple[str, list[Stream], Remarks]:
    if not isinstance(source, str | os.PathLike):
        table, options = frame_table(source, options)
        return table.source, read_streams(table, options), table.remarks
    path = Path(source)
    try:
        return str(path), *(read_folder if path.is_dir() else read_file)(path, options)
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}") from None


def _split(name: str, streams: list[Stream], count: int) -> list[Stream]:
    streams = [stream for stream in streams if stream.described.kind != "state"] or streams
    if len(streams) > 1:
        names = quoted([stream.name for stream in streams])
        raise InputError(
            f"{name}: --split cuts one series, but there are several: {names}; pick one with --value"
        )
    check_limit("--split", count, MAX_STREAMS, "streams")
    if count > len(streams[0]):
        raise InputError(f"{name}: --split {count} asks for more clients than its {len(streams[0]):,} rows")
    size, longer = divmod(len(streams[0]), count)
    starts = [client * size + min(client, longer) for client in range(count + 1)]
    parts = (streams[0][starts[client] : starts[client + 1]] for client in range(count))
    return [
        replace(renamed(part, str(client)), clock=replace(part.clock, spacing=even_spacing(part.times)))
        for client, part in enumerate(parts)
    ]


def _warn(name: str, messages: list[str]) -> None:
    messages = list(dict.fromkeys(messages))
    if len(messages) > _MAX_WARNINGS + 1:
        messages[_MAX_WARNINGS:] = [f"{name}: and {len(messages) - _MAX_WARNINGS:,} more warnings"]
    for message in messages:
        warnings.warn(message, FedmonWarning, stacklevel=3)


def _describe(name: str, streams: list[Stream], remarks: Remarks) -> str:
    gaps = sum(int(np.isnan(stream.values).sum()) for stream in streams)
    counts = {"stream": len(streams), "reading": sum(map(len, streams)) - gaps, "gap": gaps}
    size = ", ".join(counted(count, noun) for noun, count in counts.items() if count)
    notes = remarks.notes[:_MAX_NOTES]
    if len(remarks.notes) > _MAX_NOTES:
        notes.append("...")
    if streams[0].clock.utc and not streams[0].clock.epoch:
        notes.append("times in UTC")
    return " ".join(f"Read {name}: {size} ({'; '.join(notes)})".splitlines())

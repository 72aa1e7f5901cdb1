"""Reading one file, or a folder with a file for each host."""

import math
import re
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from fedmon.core.errors import InputError
from fedmon.core.stream import TICKS_PER_SECOND, Stream
from fedmon.series.columns import AmbiguityError, EmptyError, Remarks
from fedmon.series.formats import open_tables
from fedmon.series.grid import even_spacing
from fedmon.series.infer.describing import renamed
from fedmon.series.infer.layout import read_streams
from fedmon.series.infer.streams import named_apart
from fedmon.series.limits import MAX_READINGS, MAX_STREAMS, check_limit
from fedmon.series.names import clean_name, counted, distinct_names, quoted
from fedmon.series.options import ReadOptions
from fedmon.series.table import Table

_FEW_REPEATS = 0.25
_DATA_FILE = re.compile(
    r"(?P<stem>.+?)\.(?:csv|tsv|parquet|pq|xlsx|xlsm|xls|(?P<maybe>txt|dat|log|json))(\.(gz|bz2|xz|zip))?",
    re.IGNORECASE | re.DOTALL,
)


def read_file(path: Path, options: ReadOptions) -> tuple[list[Stream], Remarks]:
    """Read the streams of all of a file's tables, without its empty columns."""
    with open_tables(path, options) as tables:
        read = {}
        for table in tables:
            streams = read_streams(table, options)
            read[f"{path}, {table.place(0)}," if len(tables) > 1 else str(path)] = streams
        if len(tables) > 1:
            _check_clocks_agree(read)
            streams = named_apart(table, _continued(_in_one_unit(list(chain(*read.values())))))
    return streams if options.value else _without_empty_columns(table, streams), table.remarks


def _continued(streams: list[Stream]) -> list[Stream]:
    """Join a stream to one of its name in an earlier table if it goes on from there, or only repeats it."""
    joined: list[Stream] = []
    places: dict[str, int] = {}
    for stream in streams:
        place = places.setdefault(stream.name, len(joined))
        earlier = joined[place] if place < len(joined) else None
        if earlier is None or np.isin(stream.times, earlier.times).mean() > _FEW_REPEATS:
            if earlier is None or not _are_equal(earlier, stream):
                joined.append(stream)
            continue
        times, values = np.append(earlier.times, stream.times), np.append(earlier.values, stream.values)
        order = np.argsort(times, kind="stable")
        clock = replace(earlier.clock, spacing=even_spacing(times[order]))
        joined[place] = replace(earlier, times=times[order], values=values[order], clock=clock)
    return joined


def _are_equal(one: Stream, other: Stream) -> bool:
    return np.array_equal(one.times, other.times) and np.array_equal(one.values, other.values, True)


def _without_empty_columns(table: Table, streams: list[Stream]) -> list[Stream]:
    empty = [each.name for each in streams if each.name in table.names and np.isnan(each.values).all()]
    if not empty or len(empty) == len(streams):
        return streams
    table.warn(f"only gaps in {quoted(empty)}; left out")
    table.remarks.empty_columns, left_out = len(empty), set(empty)
    return [stream for stream in streams if stream.name not in left_out]


def read_folder(folder: Path, options: ReadOptions) -> tuple[list[Stream], Remarks]:
    """Give a stream for each file, named by its stem; or `stem/name` where a file holds several."""
    files = _data_files(folder, depth=2)
    check_limit(folder, len(files), MAX_STREAMS, "files")
    remarks = Remarks()
    read = _read_all(folder, files, options, remarks)
    if not read:
        why = f" ({remarks.warnings[0]})" if remarks.warnings else ""
        raise InputError(f"{folder}: has no CSV, Parquet or Excel file with readings{why}")
    stems: dict[str, Path] = {}
    streams = []
    for file, (found, own) in read.items():
        stem = clean_name(
            file.with_name(_DATA_FILE.sub(r"\g<stem>", file.name)).relative_to(folder).as_posix()
        )
        if stems.setdefault(stem, file) != file:
            raise InputError(f"{stems[stem]} and {file} would both be the node {stem!r}; move one away")
        streams += _in_folder(stem, found, own)
    check_limit(folder, len(streams), MAX_STREAMS, "streams")
    remarks.notes.insert(0, counted(len(read), "file"))
    _check_clocks_agree({str(file): found for file, (found, _) in read.items()})
    names = distinct_names(stream.name for stream in streams)
    return _in_one_unit(
        [replace(each, name=name) for each, name in zip(streams, names, strict=True)]
    ), remarks


def _in_folder(stem: str, streams: list[Stream], remarks: Remarks) -> list[Stream]:
    """Name a file's streams by its stem. Its only stream, states aside, is called just that."""
    numeric = [stream for stream in streams if stream.described.kind != "state"] or streams
    sole = numeric[0] if len(numeric) + remarks.empty_columns == 1 else None
    return [renamed(each, stem if each is sole else f"{stem}/{each.name}", stem) for each in streams]


def _data_files(folder: Path, depth: int) -> list[Path]:
    """List the folder's data files in natural order; its subfolders' only if it has no table itself."""
    entries = sorted(
        (p for p in folder.iterdir() if not p.name.startswith((".", "~$", "__MACOSX"))), key=_natural
    )
    files = [path for path in entries if _DATA_FILE.fullmatch(path.name) and not path.is_dir()]
    if depth and all(map(_maybe_not_data, files)):
        files += [file for path in entries if path.is_dir() for file in _data_files(path, depth - 1)]
    return files


def _natural(path: Path) -> list[tuple[float, str]]:
    return [
        (int(digits) if digits else math.inf, digits + text)
        for digits, text in re.findall(r"([0-9]*)([^0-9]*)", path.name)
    ]


def is_table_file(file: Path) -> bool:
    """Say by its name whether a file is a table. `.json`, `.dat` and `.log` are too often not."""
    match = _DATA_FILE.fullmatch(file.name)
    return match is not None and (match["maybe"] or "txt").lower() == "txt"


def _maybe_not_data(file: Path) -> bool:
    match = _DATA_FILE.fullmatch(file.name)
    return bool(match and match["maybe"])


def _read_all(
    folder: Path, files: list[Path], options: ReadOptions, remarks: Remarks
) -> dict[Path, tuple[list[Stream], Remarks]]:
    read: dict[Path, tuple[list[Stream], Remarks]] = {}
    doubtful = []
    readings = 0
    for file in files:
        try:
            read[file] = read_file(file, options)
        except AmbiguityError:
            doubtful.append(file)
        except InputError as error:
            # A .txt or .json file beside other kinds may be notes or settings.
            aside = _maybe_not_data(file) and any(other.suffix != file.suffix for other in files)
            if not (aside or isinstance(error, EmptyError)):
                raise
            remarks.warnings.append(f"left out {error}")
        else:
            readings += sum(map(len, read[file][0]))
            check_limit(folder, readings, MAX_READINGS, "readings")
    proven = {item for _, found in read.values() for item in found.settled.items()}
    agreed = {field: value for field, value in proven if sum(other == field for other, _ in proven) == 1}
    for file in doubtful:
        read[file] = read_file(file, replace(options, **agreed))  # type: ignore[arg-type]
    for _, found in read.values():
        remarks.warnings += found.warnings
        remarks.notes = list(dict.fromkeys(remarks.notes + found.notes))
    return {file: read[file] for file in files if file in read}


def _check_clocks_agree(read: dict[str, list[Stream]]) -> None:
    def kind(stream: Stream) -> str:
        if stream.clock.unit == "step":
            return "steps or row numbers"
        return "times with a zone" if stream.clock.utc else "times without a zone"

    examples = {kind(streams[0]): file for file, streams in read.items()}
    if len(examples) > 1:
        (one, file), (other, other_file), *_ = examples.items()
        fix = "--time or --time-unit" if "steps or row numbers" in (one, other) else "--timezone"
        raise InputError(
            f"{file} has {one}, but {other_file} has {other}; give {fix} to read them alike, or move one away"
        )


def _in_one_unit(streams: list[Stream]) -> list[Stream]:
    if len({(stream.clock.unit, stream.clock.epoch) for stream in streams}) == 1:
        return streams
    finest = max((stream.clock.unit for stream in streams), key=TICKS_PER_SECOND.__getitem__)
    alike = []
    for stream in streams:
        factor = TICKS_PER_SECOND[finest] // TICKS_PER_SECOND[stream.clock.unit]
        if max(-int(stream.times[0]), int(stream.times[-1])) * factor >= 2**63:
            raise InputError(f"{quoted([stream.name])}: too far from 1970 for the other files' nanoseconds")
        clock = replace(stream.clock, unit=finest, spacing=stream.clock.spacing * factor, epoch=False)
        alike.append(replace(stream, times=stream.times * factor, clock=clock))
    return alike

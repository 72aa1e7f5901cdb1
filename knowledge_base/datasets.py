"""The data sets that records are made from, each shared out among clients."""

import hashlib
import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median_low

import numpy as np

from fedmon.core.errors import InputError
from fedmon.core.files import read_bytes
from fedmon.series import ReadOptions, Stream, on_grid, read_fleet
from fedmon.series.folder import is_table_file
from knowledge_base.synthetic import KINDS, synthetic_series

CLIENT_COUNTS = (5, 10, 15, 20)
MIN_CLIENT_ROWS = 80
_GOOD_CLIENT_ROWS = 500
"""The paper's least. A real series is split finer than this only if even five clients get fewer."""
_SYNTHETIC_ROWS = (150, 1500)
_ERROR_SHARES = (0.01, 0.02, 0.05, 0.1, 0.15)
"""A record's ε is one of these shares of a range."""
_CUT_ROWS = (150, 4000)
_CUT_STREAMS = (3, 40)
_CUT_STRIDES = (1, 1, 2, 4)


@dataclass(frozen=True)
class DataSet(ABC):
    """Says where to find a fleet. It is small, so that a worker process can load the fleet itself."""

    name: str
    source: str
    credit: str
    seed: int

    def rng(self, purpose: str) -> np.random.Generator:
        """Randomness that depends only on the seed, the set's name and `purpose`."""
        key = f"{self.name}:{purpose}".encode(errors="backslashreplace")
        return np.random.default_rng([self.seed, zlib.crc32(key)])

    def fingerprint(self) -> str:
        """Changes when the set does, so that its record is then made again."""
        return str(self.seed)

    def error_bounds(self, ranges: Sequence[float]) -> list[float]:
        """Give each client's ε: by default the same for all, a share of the median client's range."""
        return [self._error_share() * median_low(span for span in ranges if span > 0)] * len(ranges)

    def _error_share(self) -> float:
        return float(self.rng("error bound").choice(_ERROR_SHARES))

    @abstractmethod
    def clients(self) -> list[Stream]: ...


@dataclass(frozen=True)
class SyntheticSet(DataSet):
    kind: str

    def clients(self) -> list[Stream]:
        rng = self.rng("series")
        count = int(rng.choice(CLIENT_COUNTS))
        rows = _log_uniform(rng, _SYNTHETIC_ROWS)
        return _split(synthetic_series(self.kind, count * rows, rng), count)


@dataclass(frozen=True)
class FileSet(DataSet):
    path: Path
    reading: ReadOptions

    def fingerprint(self) -> str:
        flags = {name: value for name, value in vars(self.reading).items() if value}
        return hashlib.sha256(repr((self.seed, flags)).encode() + read_bytes(self.path)).hexdigest()[:16]

    def clients(self) -> list[Stream]:
        """A file of five or more streams is a fleet as it is. Fewer are cut into consecutive parts."""
        streams = self._streams()
        rows, fewest = max(map(len, streams), default=0), CLIENT_COUNTS[0]
        parts = 1
        if 0 < len(streams) < fewest:
            roomy = [n for n in CLIENT_COUNTS if rows * len(streams) // n >= _GOOD_CLIENT_ROWS]
            parts = -(-int(self.rng("split").choice(roomy or [fewest])) // len(streams))
        if rows // parts < MIN_CLIENT_ROWS:
            raise InputError(
                f"{self.path}: too short: {rows // parts} rows a client, and {MIN_CLIENT_ROWS} are needed"
            )
        return [part for stream in streams for part in _split(stream, parts) if len(part)]

    def _streams(self) -> list[Stream]:
        streams = [on_grid(stream) for stream in read_fleet(self.path, self.reading).streams]
        return [stream for stream in streams if np.isfinite(stream.values).any()]


@dataclass(frozen=True)
class CutSet(FileSet):
    """Some of a file's streams, over some span, at some rate. The set's name decides which."""

    def clients(self) -> list[Stream]:
        streams, rng = self._streams(), self.rng("cut")
        rows = int(np.median([len(stream) for stream in streams] or [0]))
        if rows < MIN_CLIENT_ROWS:
            raise InputError(
                f"{self.path}: too short: {rows} rows a client, and {MIN_CLIENT_ROWS} are needed"
            )
        stride = min(int(rng.choice(_CUT_STRIDES)), max(rows // _CUT_ROWS[0], 1))
        span = min(_log_uniform(rng, _CUT_ROWS) * stride, rows)
        start = int(rng.integers(rows - span + 1))
        chosen = sorted(rng.permutation(len(streams))[: _log_uniform(rng, _CUT_STREAMS)])
        cuts = [_thinned(streams[index][start : start + span], stride) for index in chosen]
        return [cut for cut in cuts if np.isfinite(cut.values).sum() >= MIN_CLIENT_ROWS]

    def error_bounds(self, ranges: Sequence[float]) -> list[float]:
        """Give each client a share of its own range, as `--error 5%` does: their units may differ."""
        return [self._error_share() * span for span in ranges]


def synthetic_sets(count: int, seed: int = 0) -> list[DataSet]:
    """`count` sets, the kinds taking turns. Each is drawn apart from the others, so each is a source."""
    kinds = list(KINDS)
    sets: list[DataSet] = []
    for index in range(count):
        kind = kinds[index % len(kinds)]
        name = f"synthetic/{seed}/{index:04}-{kind}"
        sets.append(SyntheticSet(name, name, "Generated by fedmon", seed, kind))
    return sets


def real_sets(
    path: Path, credit: str = "", reading: ReadOptions | None = None, seed: int = 0, cuts: int = 0
) -> list[DataSet]:
    """A set for each data file at or under `path`. The files of one subfolder count as one source.

    With `cuts`, each file gives so many sets instead, which differ in streams, span, rate and ε.
    """
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    root = path if path.is_dir() else path.parent
    files = _data_files(path) if path.is_dir() else [path]
    if not files:
        raise InputError(f"{path}: there is no CSV, Parquet or Excel file in this folder")
    sets: list[DataSet] = []
    for file in files:
        parts = (root.resolve().name, *file.relative_to(root).parts)
        name, shared = "/".join(parts), ("/".join(parts[:2]), credit, seed, file, reading or ReadOptions())
        sets += [CutSet(f"{name}#{cut}", *shared) for cut in range(cuts)] or [FileSet(name, *shared)]
    return sets


def _data_files(folder: Path) -> Sequence[Path]:
    return [
        file
        for file in sorted(folder.rglob("*"))
        if is_table_file(file)
        and file.is_file()
        and not any(part.startswith((".", "~$")) for part in file.relative_to(folder).parts)
    ]


def _log_uniform(rng: np.random.Generator, limits: tuple[int, int]) -> int:
    return round(np.exp(rng.uniform(*np.log(limits))))


def _thinned(stream: Stream, stride: int) -> Stream:
    """Keep every `stride`th reading, on a grid that is as much wider."""
    clock = replace(stream.clock, spacing=stream.clock.spacing * stride)
    return replace(stream, times=stream.times[::stride], values=stream.values[::stride], clock=clock)


def _split(stream: Stream, count: int) -> list[Stream]:
    edges = np.linspace(0, len(stream), count + 1).astype(int)
    return [replace(stream[edges[i] : edges[i + 1]], name=f"{stream.name}/{i}") for i in range(count)]

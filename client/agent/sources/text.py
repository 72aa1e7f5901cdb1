"""Lines from standard input, or from a file that grows."""

import json
import os
import threading
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Self
from zlib import crc32

import numpy as np

from client.agent.runner import Runner
from client.agent.session.intake import Intake
from fedmon.core.convert import from_plain
from fedmon.core.errors import InputError
from fedmon.core.stream import Reading
from fedmon.series.lines.parser import Line, LineParser
from fedmon.series.names import counted, quoted

_CHUNK_BYTES = 64 * 1024
_MAX_LINE_BYTES = 1024 * 1024
_HEAD_BYTES = 1024
_MOST_EXAMPLES = 5
_MAX_STREAMS = 200_000
_WATCH_SECONDS = 0.05


@dataclass
class _Bookmark:
    """How far a text has been read. It is committed along with the readings up to there."""

    offset: int = 0
    line: int = 0
    head: int = 0
    """The CRC-32 of the first bytes read, by which the same file is known again."""
    parser: dict[str, Any] = field(default_factory=dict)
    """What the lines so far have settled, such as the header."""

    @classmethod
    def load(cls, text: str) -> Self:
        """Read a stored bookmark. An older one has the parser's `header` and `has_read` at its top."""
        stored = json.loads(text)
        older = {key: stored[key] for key in ("header", "has_read") if key in stored}
        return from_plain(cls, {"parser": older} | stored, "the bookmark of --follow")


class _Lines:
    """Cuts bytes into lines, and gives their readings to the agent."""

    def __init__(
        self, runner: Runner, intake: Intake, parser: LineParser, source: str, at: _Bookmark
    ) -> None:
        self.at = at
        self.readings = self.unreadable = self.refused = 0
        self._runner, self._intake, self._parser, self._source = runner, intake, parser, source
        self._rest = b""
        self._overlong = False
        self._told = 0
        self._latest: dict[str, int] = {}
        parser.restart(source, at.parser)

    def feed(self, data: bytes, bookmark: str | None = None, *, final: bool = False) -> None:
        """Read on. With a `bookmark`, the text can be read again, so it waits for room in the spool."""
        lines = (self._rest + data).splitlines(keepends=True)  # Serial devices end theirs with a bare CR.
        self._rest = lines.pop() if lines and not lines[-1].endswith(b"\n") else b""
        problems: list[str] = []
        parsed = self._parser.parse_lines(list(self._decoded(lines, problems)), final=final)
        problems += parsed.problems
        if len(self._rest) > _MAX_LINE_BYTES:
            self._pass(self._rest)
            self._rest, self._overlong = b"", True
        with self._runner.using(wait=bookmark is not None) as core:
            refused = self._intake.take(core, parsed.readings)
            if bookmark is not None and lines:
                core.journal.set_fact(bookmark, json.dumps(asdict(self.at)))
        self.readings += len(parsed.readings)
        self.unreadable += len(problems)
        self.refused += len(refused)
        skipped = [f"{self._source}, {problem}" for problem in problems] + refused
        steps = _steps_back(self._source, self._latest, parsed.readings) if refused else []
        if len(self._latest) > _MAX_STREAMS:
            self._latest.clear()
        self._latest |= {each.name: each.time for each in parsed.readings if each.time is not None}
        self._report(parsed.warnings + steps, list(dict.fromkeys(skipped)), final)

    def _report(self, warnings: list[str], skipped: list[str], final: bool) -> None:
        """Tell of a few skipped lines, and of their number whenever it has grown tenfold."""
        total = self.unreadable + self.refused
        texts = [*warnings, *(f"{problem}; skipped" for problem in skipped[:_MOST_EXAMPLES])]
        if total > max(self._told, 1) and (final or total >= 10 * max(self._told, 1)):
            counts = {"unreadable line": self.unreadable, "reading": self.refused}
            lost = " and ".join(counted(count, noun) for noun, count in counts.items() if count)
            texts.insert(0, f"{self._source}: skipped {lost} {'in all' if final else 'so far'}")
            self._told = total
        for text in texts:
            self._runner.report(text)

    def _decoded(self, lines: list[bytes], problems: list[str]) -> Iterator[Line]:
        for line in lines:
            self._pass(line)
            self.at.line += 1
            if self._overlong:
                self._overlong = False
                problems.append(f"line {self.at.line}: it is longer than {_MAX_LINE_BYTES:,} bytes")
                continue
            try:
                yield self.at.line, line.rstrip(b"\r\n").decode(self._parser.encoding)
            except UnicodeError:
                problems.append(
                    f"line {self.at.line}: it is not {self._parser.encoding} text; see --encoding"
                )

    def _pass(self, data: bytes) -> None:
        self.at.head = crc32(data[: max(_HEAD_BYTES - self.at.offset, 0)], self.at.head)
        self.at.offset += len(data)


def _steps_back(source: str, before: dict[str, int], readings: list[Reading]) -> list[str]:
    """Word the first step back in time, if any. `before` has the times of the streams' earlier readings."""
    latest: dict[str, int] = {}
    for name, _, time, is_step, _ in readings:
        if time is None:
            continue
        if time < (last := latest.get(name, before.get(name, time))):
            size = counted(last - time, "step") if is_step else f"{(last - time) / 1e9:,.10g} s"
            moment = time if is_step else np.datetime64(time // 10**6, "ms")
            return [f"{source}: the clock of {quoted([name])} steps back by {size}, to {moment}"]
        latest[name] = time
    return []


def read_pipe(runner: Runner, intake: Intake, parser: LineParser, descriptor: int) -> str:
    """Read until the writer closes its end. Returns how many readings were dropped, in words, if any were."""
    lines = _Lines(runner, intake, parser, "standard input", _Bookmark())
    while data := os.read(descriptor, _CHUNK_BYTES):
        lines.feed(data)
    lines.feed(b"\n", final=True)
    if lines.unreadable and not lines.readings:
        raise InputError("standard input: no line held a reading; see --format")
    if not lines.refused:
        return ""
    return f"dropped {lines.refused:,} of {counted(lines.readings, 'reading')}; the warnings above say why"


def follow(runner: Runner, intake: Intake, parser: LineParser, path: Path, stop: threading.Event) -> None:
    """Read a file from its start or from the bookmark, and go on as it grows, is cut, or is rotated."""
    bookmark = f"follow {path.absolute()}"
    with runner.using() as core:
        at = _Bookmark.load(core.journal.fact(bookmark, "{}"))
    while not stop.is_set():
        with path.open("rb", buffering=0) as file:
            at = at if _is_same_text(file, at) else _Bookmark()
            file.seek(at.offset)
            _read_file(file, path, _Lines(runner, intake, parser, str(path), at), bookmark, stop)
        at = _Bookmark()


def _read_file(file: BinaryIO, path: Path, lines: _Lines, bookmark: str, stop: threading.Event) -> None:
    """Return once `path` holds another text, and this one has been read to its end."""
    while not stop.is_set():
        rotated = _is_rotated(file, path)
        if not _is_same_text(file, lines.at):
            return
        if data := file.read(_CHUNK_BYTES):
            lines.feed(data, bookmark)
        elif rotated:
            lines.feed(b"\n", bookmark, final=True)
            return
        else:
            stop.wait(_WATCH_SECONDS)


def _is_same_text(file: BinaryIO, at: _Bookmark) -> bool:
    position = file.tell()
    file.seek(0)
    head = file.read(min(at.offset, _HEAD_BYTES))
    file.seek(position)
    return crc32(head) == at.head and os.fstat(file.fileno()).st_size >= max(at.offset, position)


def _is_rotated(file: BinaryIO, path: Path) -> bool:
    """Say whether the writer has moved on to a new file, which it has once that has content."""
    try:
        named = path.stat()
    except FileNotFoundError:
        return False
    return named.st_size > 0 and not os.path.samestat(named, os.fstat(file.fileno()))

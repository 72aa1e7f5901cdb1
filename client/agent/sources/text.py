"""Lines from standard input, or from a file that grows."""

import json
import os
import threading
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import BinaryIO
from zlib import crc32

from client.agent.runner import Runner
from client.agent.session.intake import Intake
from fedmon.core.errors import InputError
from fedmon.core.stream import Reading
from fedmon.series.lines import LineParser

_CHUNK_BYTES = 64 * 1024
_MAX_LINE_BYTES = 1024 * 1024
_HEAD_BYTES = 1024
_WATCH_SECONDS = 0.05


@dataclass
class _Bookmark:
    """How far a text has been read. It is committed along with the readings up to there."""

    offset: int = 0
    line: int = 0
    header: str | None = None
    has_read: bool = False
    head: int = 0
    """The CRC-32 of the first bytes read, by which the same file is known again."""


class _Lines:
    """Cuts bytes into lines, and gives their readings to the agent."""

    def __init__(
        self, runner: Runner, intake: Intake, parser: LineParser, source: str, at: _Bookmark
    ) -> None:
        self.at, self.readings, self.skipped = at, 0, 0
        self._runner, self._intake, self._parser, self._source = runner, intake, parser, source
        self._rest = b""
        self._overlong = False
        parser.restart(at.header, at.has_read)

    def feed(self, data: bytes, bookmark: str | None = None) -> None:
        """With a `bookmark`, the text can be read again, so it waits for room and nothing is dropped."""
        *lines, self._rest = (self._rest + data).split(b"\n")
        readings: list[Reading] = []
        problems: list[str] = []
        for line in lines:
            self._pass(line + b"\n")
            self.at.line += 1
            try:
                readings += self._parse(line)
            except ValueError as error:
                problems.append(f"{self._source}, line {self.at.line}: {error}")
        if len(self._rest) > _MAX_LINE_BYTES:
            self._pass(self._rest)
            self._rest, self._overlong = b"", True
        self.at.header, self.at.has_read = self._parser.header, self._parser.has_read
        with self._runner.using(wait=bookmark is not None) as core:
            refused = self._intake.take(core, readings)
            if bookmark is not None and lines:
                core.journal.set_fact(bookmark, json.dumps(asdict(self.at)))
        self.readings += len(readings)
        self.skipped += len(problems) + len(refused)
        for problem in problems + refused:
            self._runner.report(f"{problem}; skipped")

    def _pass(self, data: bytes) -> None:
        self.at.head = crc32(data[: max(_HEAD_BYTES - self.at.offset, 0)], self.at.head)
        self.at.offset += len(data)

    def _parse(self, line: bytes) -> list[Reading]:
        if self._overlong:
            self._overlong = False
            raise ValueError(f"it is longer than {_MAX_LINE_BYTES:,} bytes")
        try:
            return self._parser.parse(line.decode())
        except UnicodeDecodeError:
            raise ValueError("it is not UTF-8") from None
        except RecursionError:
            raise ValueError("it is nested too deeply") from None


def read_pipe(runner: Runner, intake: Intake, parser: LineParser, descriptor: int) -> None:
    """Read until the writer closes its end."""
    lines = _Lines(runner, intake, parser, "standard input", _Bookmark())
    while data := os.read(descriptor, _CHUNK_BYTES):
        lines.feed(data)
    lines.feed(b"\n")
    if lines.skipped and not lines.readings:
        raise InputError("standard input: no line held a reading; see --format")


def follow(runner: Runner, intake: Intake, parser: LineParser, path: Path, stop: threading.Event) -> None:
    """Read a file from its start or from the bookmark, and go on as it grows, is cut, or is rotated."""
    bookmark = f"follow {path.absolute()}"
    with runner.using() as core:
        at = _Bookmark(**json.loads(core.journal.fact(bookmark, "{}")))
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
            lines.feed(b"\n", bookmark)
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

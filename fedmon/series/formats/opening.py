"""Getting from whatever is on disk to a plain file of UTF-8 text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from fedmon.core.errors import InputError
from fedmon.series.columns import Remarks
from fedmon.series.limits import MAX_FILE_BYTES, MAX_LINE_BYTES, MAX_READINGS, check_limit

_BLOCK = 2**20
_COMPRESSIONS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
}
_MARKED_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949")
_WESTERN_SIGNS = "°µ€£¥²³±§·‰½¼ºª®©™«»–—…‘’“”„\xa0"  # noqa: RUF001


class Scratch(ExitStack):
    """Temporary files, which last until the block ends."""

    def write(self, source: object, blocks: Iterable[bytes]) -> Path:
        path = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="fedmon-"))) / "data"
        with path.open("wb") as file:
            for block in blocks:
                file.write(block)
                check_limit(source, file.tell(), MAX_FILE_BYTES, "bytes in a file, unpacked")
        return path


@dataclass(frozen=True)
class TextFile:
    """A file of valid UTF-8."""

    source: str
    """What messages call it."""
    path: Path
    line_count: int
    quote_count: int
    start: str
    """Its first few thousand characters."""
    end: str
    """Its last few thousand."""

    def lines(self) -> Iterator[str]:
        """Yield each line with its own line end, the first without a byte-order mark."""
        with self.path.open(encoding="utf-8-sig", newline="") as file:
            yield from file


def unpacked(path: Path, scratch: Scratch, remarks: Remarks) -> Path:
    """Give a regular file with the content of `path`, which may be compressed or a pipe."""
    file = path
    if not path.is_file():
        with path.open("rb") as pipe:
            file = scratch.write(path, _blocks(pipe))
    check_limit(path, file.stat().st_size, MAX_FILE_BYTES, "bytes in a file")
    with file.open("rb") as handle:
        magic = handle.read(8)
    try:
        for start, (name, opener) in _COMPRESSIONS.items():
            if magic.startswith(start):
                remarks.note(name)
                with opener(file) as packed:
                    return scratch.write(path, _blocks(packed))
        if magic.startswith(b"PK\x03\x04"):
            return _unzipped(path, file, scratch, remarks)
    except (
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        gzip.BadGzipFile,
    ) as error:
        raise InputError(f"{path}: is damaged or cut off: {error}") from None
    return file


def _unzipped(path: Path, file: Path, scratch: Scratch, remarks: Remarks) -> Path:
    with zipfile.ZipFile(file) as archive:
        members = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
        if "[Content_Types].xml" in members:
            return file  # a workbook
        if len(members) != 1:
            raise InputError(f"{path}: is an archive of {len(members)} files; unpack it, or save it as CSV")
        remarks.note("zip")
        with archive.open(members[0]) as packed:
            return scratch.write(path, _blocks(packed))


def as_utf8(source: str, file: Path, encoding: str, scratch: Scratch, remarks: Remarks) -> TextFile:
    """Give the file as UTF-8: itself, or a converted copy."""
    encoding = encoding or _marked_encoding(source, file)
    if not encoding:
        try:
            return survey(source, file)
        except UnicodeDecodeError:
            encoding = _code_page(source, file)
    try:
        with file.open(encoding=encoding, newline="") as text:
            copy = scratch.write(source, (block.encode() for block in iter(partial(text.read, _BLOCK), "")))
    except LookupError:
        raise InputError(f"--encoding {encoding!r}: no such text encoding; try utf-8 or cp1252") from None
    except UnicodeError:
        raise InputError(
            f"{source}, line {_first_undecodable(file, encoding)}: is not {encoding} text; check --encoding"
        ) from None
    remarks.note(encoding)
    return survey(source, copy)


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    return iter(partial(file.read, _BLOCK), b"")


def _marked_encoding(source: str, file: Path) -> str:
    with file.open("rb") as handle:
        start = handle.read(1024)
    for mark, encoding in _MARKED_ENCODINGS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", start)) > len(start) / 20:
        raise InputError(f"{source}: is not a CSV, Parquet or Excel file")
    return ""


def survey(source: str, file: Path) -> TextFile:
    """Check the encoding and the limits in one quick pass."""
    decoder = codecs.getincrementaldecoder("utf-8-sig")()
    start = end = ""
    lines = quotes = unbroken = 0
    with file.open("rb") as handle:
        for block in _blocks(handle):
            text = decoder.decode(block)
            start = start or text[:8192]
            end = (end + text[-8192:])[-8192:]
            ends = block.count(b"\n") or block.count(b"\r")
            lines += ends
            quotes += block.count(b'"') if b'"' in block else 0
            unbroken = 0 if ends or start.lstrip().startswith("{") else unbroken + len(block)
            check_limit(source, unbroken, MAX_LINE_BYTES, "bytes in a line")
            check_limit(source, lines - 1, MAX_READINGS, "rows")
    decoder.decode(b"", final=True)
    return TextFile(source, file, lines, quotes, start, end)


def _code_page(source: str, file: Path) -> str:
    """Choose cp1252 if the text looks Western in it. The bytes cannot tell the others apart."""
    with file.open("rb") as handle:
        words = {word for block in _blocks(handle) if not block.isascii() for word in _foreign_words(block)}
    in_utf8 = [word for word in words if _decoded(word, "utf-8")]
    strange = sorted((word for word in words if not _is_western(word)), key=len)
    if not strange and not in_utf8:
        return "cp1252"
    where = f"{source}, line {_first_undecodable(file, 'utf-8')}"
    if in_utf8 and len(in_utf8) >= len(words) / 2:
        raise InputError(
            f"{where}: is not UTF-8 like the rest of the file; mend the line, or give --encoding"
        )
    word = (strange or in_utf8)[-1][:24]
    choices = ", ".join(f"{page} reads {text!r}" for page in _CODE_PAGES if (text := _decoded(word, page)))
    raise InputError(
        f"{where}: is not UTF-8; name its code page with --encoding ({choices or 'such as cp1251'})"
    )


def _foreign_words(block: bytes) -> set[bytes]:
    return {word for word in set(re.findall(rb"[A-Za-z\x80-\xff]+", block)) if not word.isascii()}


def _decoded(word: bytes, encoding: str) -> str:
    try:
        return word.decode(encoding)
    except UnicodeError:
        return ""


def _is_western(word: bytes) -> bool:
    """Say whether a word looks Western in cp1252, where other scripts come out as runs of accents."""
    text = _decoded(word, "cp1252")
    if not text or re.search(f"[^A-Za-zÀ-ÿœŒ{_WESTERN_SIGNS}]|[À-ÿ]{{3}}|[^\\x00-\\x7f]{{4}}", text):
        return False
    return len(text) == 1 or bool(re.search("[A-Za-z\xa0]", text))


def _first_undecodable(file: Path, encoding: str) -> int:
    number = 1
    with io.TextIOWrapper(file.open("rb"), encoding=encoding, errors="replace") as text:
        try:
            for number, line in enumerate(text, 1):  # noqa: B007
                if "\ufffd" in line:
                    break
        except UnicodeError:  # UTF-16 without its byte-order mark
            pass
    return number

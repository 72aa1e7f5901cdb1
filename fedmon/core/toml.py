"""Reading a TOML file so that every mistake in it, of syntax or of meaning, names its line."""

import tomllib
from bisect import bisect_left
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from fedmon.core.errors import InputError
from fedmon.core.files import read_bytes

Key = str | int
"""A step of a place in a document: a table's key, or a position in an array."""


class TomlFile:
    """A parsed TOML file. A *place* in it is the keys that lead there, as in `"streams", 0, "error"`."""

    def __init__(self, path: Path | str) -> None:
        self.path = path
        content = read_bytes(Path(path))
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: this is not UTF-8 text; save the file as UTF-8") from None
        self._lines = [line + "\n" for line in text.removesuffix("\n").split("\n")]
        try:
            self.data: dict[str, Any] = tomllib.loads("".join(self._lines))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            cause, _, where = str(error).removesuffix(")").rpartition(" (at ")
            where = where if where.startswith("line") else f"line {self._start_of(len(self._lines))}"
            raise InputError(f"{path}, {where}: this is not valid TOML: {cause or error}") from None

    def table(self, *place: Key, known: Collection[str]) -> dict[str, Any]:
        """Get the table at a place, which is empty if absent. Its keys must be `known`, with `-` or `_`."""
        table = _find(self.data, place)
        if not isinstance(table, dict | None):
            raise self.mistake(*place, cause=f"a table is needed here, not {table!r:.40}")
        names = [name.replace("_", "-") for name in known]
        for key in table or ():
            if key.replace("_", "-") not in names:
                close = get_close_matches(key, names, 1)
                remedy = f"did you mean {close[0]}?" if close else f"choose from {', '.join(names)}"
                raise self.mistake(*place, key, cause=f"there is no setting {key!r} here; {remedy}")
        return table or {}

    def mistake(self, *place: Key, cause: str) -> InputError:
        """Make the error for what is wrong at a place."""
        return InputError(f"{self.path}, line {self._line_of(place)}: {cause}")

    @contextmanager
    def at(self, *place: Key) -> Iterator[None]:
        """Blame an `InputError` of the block on a place."""
        try:
            yield
        except InputError as error:
            raise self.mistake(*place, cause=str(error)) from None

    def _line_of(self, place: tuple[Key, ...]) -> int:
        """Find the line that defines a place. tomllib keeps no lines, so ask it which beginning has it."""

        def has_place(count: int) -> bool:
            beginnings = (self._parse(end) for end in range(count, len(self._lines) + 1))
            return _find(next(data for data in beginnings if data is not None), place) is not None

        return max(bisect_left(range(len(self._lines)), True, key=has_place), 1)

    def _start_of(self, count: int) -> int:
        """Find where the statement begins that is still open after `count` lines."""
        return 1 + next(end for end in range(count - 1, -1, -1) if self._parse(end) is not None)

    def _parse(self, count: int) -> dict[str, Any] | None:
        try:
            return tomllib.loads("".join(self._lines[:count]))
        except (tomllib.TOMLDecodeError, RecursionError):
            return None


def _find(data: Any, place: tuple[Key, ...]) -> Any:
    try:
        for key in place:
            data = data[key]
    except (KeyError, IndexError, TypeError):
        return None
    return data

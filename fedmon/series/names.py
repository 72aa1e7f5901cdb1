"""Stream names: they stay text, also in a spreadsheet, and the reader gets the same text back."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

# Apostrophes in front count as part of the pattern, so that a name which looks guarded is guarded again.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@].|[\t\r])", re.DOTALL)
_SIGNED_NUMBER = re.compile(r"[+-]([0-9]+\.?[0-9]*|\.[0-9]+)")
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_LOOKALIKES = str.maketrans(
    "‐‑‒–—−‘’´“”аеорсухАВЕКМНОРСТХΑΒΕΗΚΜΝΟΡΤΧ",  # noqa: RUF001
    "------'''\"\"aeopcyxABEKMHOPCTXABEHKMNOPTX",
)
"""Dashes, quotes, and the Cyrillic and Greek letters that are drawn as Latin ones."""


def guard_name(name: str) -> str:
    """Give the name, behind an apostrophe if a spreadsheet would run it as a formula."""
    return f"'{name}" if _FORMULA.match(name) and not _SIGNED_NUMBER.fullmatch(name) else name


def unguard_name(cell: str) -> str:
    """Give the name that `guard_name` made this cell from."""
    return cell[1:] if cell.startswith("'") and guard_name(cell[1:]) == cell else cell


def clean_name(cell: str) -> str:
    """Make a stream's name of a cell: unguarded, without padding, and with its accents composed."""
    text = unguard_name(cell.strip(" \0")).strip().encode(errors="replace").decode()
    return unicodedata.normalize("NFC", text)


def appearance(name: str) -> str:
    """Reduce a name to what the eye sees: one kind of space and dash, and no invisible characters."""
    name = _COLOUR.sub("", name)
    if not name.isascii():
        seen = "".join(char for char in name if unicodedata.category(char) != "Cf")
        name = unicodedata.normalize("NFKC", seen.translate(_LOOKALIKES))
    return " ".join(name.split())


def distinct_names(names: Iterable[str]) -> list[str]:
    """Give the names, with ` (2)`, ` (3)` and so on after those that came before."""
    given = list(names)
    taken = set(given)
    copies: dict[str, int] = {}
    distinct = []
    for name in given:
        copies[name] = copies.get(name, 0) + 1
        while copies[name] > 1 and f"{name} ({copies[name]})" in taken:
            copies[name] += 1
        distinct.append(name if copies[name] == 1 else f"{name} ({copies[name]})")
    return distinct


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in `1 line` or `2,000 lines`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def quoted(names: Sequence[str], most: int = 4) -> str:
    """Give the first few names or cells, for a message."""
    shown = ", ".join(repr(name if len(name) <= 60 else name[:57] + "...") for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"

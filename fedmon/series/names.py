"""Keeping stream names text in a spreadsheet, in a way that the reader can undo."""

import re

# Apostrophes in front count as part of the pattern, so that a name which looks guarded is guarded again.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@].|[\t\r])", re.DOTALL)
_SIGNED_NUMBER = re.compile(r"[+-]([0-9]+\.?[0-9]*|\.[0-9]+)")


def guard_name(name: str) -> str:
    """The name, behind an apostrophe if a spreadsheet would run it as a formula."""
    return f"'{name}" if _FORMULA.match(name) and not _SIGNED_NUMBER.fullmatch(name) else name


def unguard_name(cell: str) -> str:
    """The name that `guard_name` made this cell from."""
    return cell[1:] if cell.startswith("'") and guard_name(cell[1:]) == cell else cell

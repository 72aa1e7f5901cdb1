"""Telling the decimal mark from the thousands mark, for a whole column."""

from fedmon.series.columns import AmbiguityError, Columns
from fedmon.series.infer.cells import OTHER_MARK

_MARK_NAMES = {".": "point", ",": "comma"}


def _proof(mark: str, other: str) -> str:
    last = rf"[{mark}](\d{{1,2}}|\d{{4,}})([^\d.,]*$|e)|[{mark}]\d+e[-+]?\d"
    lead = rf"(^|[^\d.,])0?[{mark}]\d|\d{{4}}[{mark}]\d|\d[{other}' " + "\xa0\u202f" + rf"]\d{{3}}[{mark}]\d"
    return rf"{last}|{lead}|\d[{other}]\d{{3}}[{other}]\d{{3}}"


PROOFS = {mark: _proof(mark, other) for mark, other in OTHER_MARK.items()}
"""For each decimal mark, a pattern for the cells in which it cannot be a thousands mark."""


def decimal_marks(table: Columns, columns: list[int]) -> dict[int, str]:
    """Give each column of text the decimal mark that its cells prove, else the one that the others do."""
    if table.delimiter != ";" and not any(table.matches(column, ",").any() for column in columns):
        return {}
    marks = {column: proven_mark(table, column) for column in columns}
    proven = set(marks.values()) - {""}
    if len(proven) == 1:
        table.remarks.settled["decimal"] = min(proven)
        return dict.fromkeys(columns, min(proven))
    return {column: mark or _likely_mark(table, column) for column, mark in marks.items()}


def proven_mark(table: Columns, column: int) -> str:
    """Give the mark that stands where a thousands mark cannot, in the most cells, or an empty text."""
    counts = {mark: int(table.matches(column, proof).sum()) for mark, proof in PROOFS.items()}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else ""


def doubt_about(mark: str) -> str:
    """Word the end of a message about a cell whose `mark` may be of either kind."""
    return (
        f"may have a decimal {_MARK_NAMES[mark]} or a thousands mark; "
        f"give --decimal '{mark}' for the first, or --decimal '{OTHER_MARK[mark]}' for the second"
    )


def _likely_mark(table: Columns, column: int) -> str:
    """Give the decimal mark of a column whose marks are all followed by three digits."""
    marked = table.matches(column, r"\d[.,]\d")
    if not marked.any():
        return "."
    mark = "," if table.matches(column, r"\d,\d").any() else "."
    if mark == "." and table.delimiter != ";":
        return mark
    about = table.about(column, marked.argmax())
    if table.delimiter != ";" or (table.matches(column, r"\d") & ~marked).any():
        raise AmbiguityError(f"{about} {doubt_about(mark)}")
    table.remarks.warnings.append(
        f"{about} is read with a decimal {_MARK_NAMES[mark]}, since every cell has three digits after it; "
        f"if it marks thousands, give --decimal '{OTHER_MARK[mark]}'"
    )
    return mark

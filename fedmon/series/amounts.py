"""An amount of rows: a share such as 0.3 or 30%, or a whole number."""

import math
import re
from fractions import Fraction

from fedmon.core.errors import InputError

Amount = int | float | str
"""An `int` counts rows and a `float` is a share. Text is read by `parse_amount`."""


def parse_amount(amount: Amount, flag: str = "--history") -> int | float:
    """Give rows as an `int`, or a share from 0 up to but not including 1 as a `float`."""
    text = str(amount).strip()
    if re.fullmatch(r"[0-9]{1,18}", text):
        return int(text)
    try:
        share = float(f"{text[:-1].strip()}e-2" if text.endswith("%") else text)
    except ValueError:
        share = math.nan
    if not 0 <= share < 1:
        raise InputError(f"{flag} {text}: give a share below 1, such as 0.3, or a whole number of rows")
    return share


def count_rows(amount: Amount, total: int, *, round_up: bool = False) -> int:
    """Count how many of `total` rows the amount is, at most all of them."""
    parsed = parse_amount(amount)
    if isinstance(parsed, int):
        return min(parsed, total)
    exact = Fraction(repr(parsed)) * total  # in floats, 0.29 * 100 would round down to 28
    return math.ceil(exact) if round_up else math.floor(exact)

"""The error bound, as a user states it. Importable without numpy."""

import math
import sys
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Self

from fedmon.core.errors import InputError

if TYPE_CHECKING:
    from fedmon.core.arrays import Floats

DEFAULT_WINDOW = 1000
MAX_WINDOW = 1_000_000


@dataclass(frozen=True)
class ErrorBound:
    """How far the view may be from a reading (ε).

    >>> ErrorBound.parse("5%", window=500)
    ErrorBound(amount=0.05, relative=True, window=500)
    """

    amount: float
    """In the stream's own units, or a share of its range if `relative`."""
    relative: bool = False
    window: int | None = None
    """Take the range from this many recent readings (FEDAMON's dynamic ε), not from the history."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "amount", float(self.amount) + 0.0)
        if not 0 <= self.amount < math.inf:
            raise InputError(f"the error bound must be a finite number, not negative, but is {self}")
        if self.window is None:
            return
        if not self.relative:
            raise InputError(f"an error window needs a share as the error bound, such as 5%, not {self}")
        if not isinstance(self.window, Integral) or not 2 <= self.window <= MAX_WINDOW:
            raise InputError(f"the error window must be 2 to {MAX_WINDOW:,} readings, not {self.window}")

    @classmethod
    def parse(cls, text: "str | float | ErrorBound", window: int | None = None) -> Self:
        """Read `0.5` as an absolute bound, and `5%` as a share."""
        if isinstance(text, ErrorBound):
            return cls(text.amount, text.relative, text.window if window is None else window)
        spelled = str(text).strip()
        try:
            number = float(spelled.removesuffix("%") if isinstance(text, str) else text)
        except (TypeError, ValueError):
            raise InputError(
                f"the error bound must be a number such as 0.5, or a share such as 5%, not {text!r}"
            ) from None
        relative = spelled.endswith("%")
        return cls(number / 100 if relative else number, relative, window)

    def __str__(self) -> str:
        """What `parse` reads. The window is not part of it."""
        return f"{self.amount * 100:.15g}%" if self.relative else repr(self.amount).removesuffix(".0")

    def resolve(self, history: "Floats") -> "ErrorBound":
        """Turn a share into an absolute bound by the history's range; with no history, into a dynamic one."""
        return self.given_range(value_range(history))

    def typical(self, history: "Floats") -> float:
        """One absolute ε to stand for this bound, even if it is dynamic."""
        if not self.relative:
            return self.amount
        recent = history if self.window is None else history[-self.window :]
        return min(self.amount * (value_range(recent) or 0.0), sys.float_info.max)

    def given_range(self, span: float | None) -> "ErrorBound":
        """Like `resolve`, for a range that is already known, or None."""
        if not self.relative or self.window is not None:
            return self
        if span is None:
            return ErrorBound(self.amount, True, DEFAULT_WINDOW)
        return ErrorBound(min(self.amount * span, sys.float_info.max))


def value_range(values: "Floats") -> float | None:
    """The largest reading less the smallest. None for fewer than two readings, which have no range."""
    present = values[abs(values) < math.inf]
    if len(present) < 2:
        return None
    return min(float(present.max()) - float(present.min()), sys.float_info.max)

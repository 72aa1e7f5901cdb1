"""The error bound, as a user states it. Importable without numpy."""

import math
import sys
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Self

from fedmon.core.errors import InputError
from fedmon.core.metadata import Kind, Metadata
from fedmon.protocol.bounds.wild import value_range

if TYPE_CHECKING:
    from fedmon.core.arrays import Floats

DEFAULT_WINDOW = 1000
MAX_WINDOW = 1_000_000
INCREASES = 4
"""A share as a counter's bound is of the sum of so many of its latest increases."""


@dataclass(frozen=True)
class ErrorBound:
    """How far the view may be from a reading (ε).

    >>> ErrorBound.parse("5%", window=500)
    ErrorBound(amount=0.05, relative=True, window=500)
    """

    amount: float
    """In the stream's own units, or if `relative` a share: of its range, or of a counter's increase."""
    relative: bool = False
    window: int | None = None
    """Take the range from this many recent readings (FEDAMON's dynamic ε), not from the history."""
    of_reading: float = 0.0
    """The view may also be off by this share of the reading, where that is more (`--relative-error`)."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "amount", float(self.amount) + 0.0)
        if not 0 <= self.amount < math.inf:
            raise InputError(f"the error bound must be a finite number, not negative, but is {self}")
        object.__setattr__(self, "of_reading", float(self.of_reading) + 0.0)
        if not 0 <= self.of_reading < 1:
            raise InputError(f"the relative error must be from 0% to below 100%, not {self.of_reading:.0%}")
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
            return cls(text.amount, text.relative, text.window if window is None else window, text.of_reading)
        spelled = str(text).strip()
        try:
            number = float(spelled.removesuffix("%") if isinstance(text, str) else text)
        except (TypeError, ValueError):
            raise InputError(
                f"the error bound must be a number such as 0.5, or a share such as 5%, not {text!r}"
            ) from None
        relative = spelled.endswith("%")
        return cls(number / 100 if relative else number, relative, window)

    def with_relative_error(self, text: str | float) -> Self:
        """Set `of_reading` from a share such as `1%`. An empty text, or 0, is none."""
        spelled = str(text).strip() or "0"
        try:
            percent = float(spelled.removesuffix("%"))
        except ValueError:
            percent = math.nan
        if math.isnan(percent) or (percent and not spelled.endswith("%")):
            raise InputError(f"the relative error must be a share with its % sign, such as 1%, not {text!r}")
        return replace(self, of_reading=percent / 100)

    def __str__(self) -> str:
        """Spell what `parse` reads. The window and `of_reading` are not part of it."""
        return f"{self.amount * 100:.15g}%" if self.relative else repr(self.amount).removesuffix(".0")

    def __repr__(self) -> str:
        """Leave out an unused `of_reading`: agents keep digests of this text in their state."""
        more = f", of_reading={self.of_reading!r}" if self.of_reading else ""
        return f"ErrorBound(amount={self.amount!r}, relative={self.relative!r}, window={self.window!r}{more})"

    def resolve(self, history: "Floats") -> "ErrorBound":
        """Turn a share into an absolute bound by the history's range; if it has none, into a moving one."""
        return self.given_range(value_range(history))

    def given_range(self, span: float | None, kind: Kind = "gauge") -> "ErrorBound":
        """Resolve by a range that is known, or None. A counter's share keeps moving, and a state's ε is 0."""
        if kind == "state":
            return ErrorBound(0.0)
        if not self.relative or self.window is not None or kind == "counter":
            return self
        if not span:
            return replace(self, window=DEFAULT_WINDOW)
        return replace(self, amount=min(self.amount * span, sys.float_info.max), relative=False)

    def typical(self, history: "Floats", kind: Kind = "gauge") -> float:
        """Give one absolute ε to stand for this bound on readings like `history`, even if it moves."""
        if kind == "state":
            return 0.0
        amount = self.amount
        if self.relative and kind == "counter":
            amount *= INCREASES * _median_size(history[1:] / 2 - history[:-1] / 2) * 2
        elif self.relative:
            amount *= value_range(history if self.window is None else history[-self.window :]) or 0.0
        of_reading = self.of_reading * _median_size(history) if self.of_reading else 0.0
        return min(max(amount, of_reading), sys.float_info.max)


def coded_kind(metadata: Metadata) -> Kind:
    """Give the kind that a stream is encoded as. Whatever must be exact, such as a bucket, is a state."""
    return "state" if metadata.is_exact else metadata.kind


def _median_size(values: "Floats") -> float:
    sizes = abs(values[abs(values) < math.inf])
    sizes.sort()
    return float(sizes[len(sizes) // 2]) if len(sizes) else 0.0

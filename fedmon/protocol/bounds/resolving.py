"""Settling a stream's bound before monitoring starts, and telling the user what is unusual about it."""

from typing import TYPE_CHECKING

from fedmon.core.errors import warn
from fedmon.core.metadata import Kind
from fedmon.protocol.bounds.error_bound import DEFAULT_WINDOW, ErrorBound
from fedmon.protocol.bounds.wild import value_range, wild_readings, wild_warning

if TYPE_CHECKING:
    from fedmon.core.arrays import Floats


def explain_range(name: str, bound: ErrorBound, history: "Floats", span: float | None, kind: Kind) -> None:
    """Warn if a share of the history's range left readings out, or if `span` gave it nothing to go by."""
    if not bound.relative or bound.window is not None or kind != "gauge" or not bound.amount:
        return
    if span and (wild := wild_readings(history)):
        warn(wild_warning(name, wild))
    if not span and value_range(history) == 0:
        warn(
            f"{name}: its history is constant, so ε is {bound} of the moving range "
            f"of the last {DEFAULT_WINDOW:,} readings"
        )

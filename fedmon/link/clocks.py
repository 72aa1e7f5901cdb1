"""When a live reading's date cannot be right. Both ends judge by these rules, each with its own clock.

Times here are seconds since 1970.
"""

AHEAD_SECONDS = 600
"""Clocks that differ by more than this are not both right."""
LEAP_SECONDS = 86_400
"""A stream that has kept to the clock is not believed when it leaps this far ahead of it."""
FAR_AHEAD_SECONDS = 2 * 365 * 86_400
"""No reading is believed that is this far past both the clock and the reading before it."""
EARLIEST_SET_CLOCK = 1_700_000_000
"""A clock that shows an earlier time has not been set since its machine started."""


def was_ahead(last: float, new: float, now: float) -> bool:
    """Say whether a stream's `last` time came from a wrong clock, so that an earlier one may follow."""
    return now >= EARLIEST_SET_CLOCK and new <= now + AHEAD_SECONDS < last and new + AHEAD_SECONDS < last

"""A block: what one update says about its own reading and the next ones.

A reading's view is its *base* plus its term in the seasonal profile, if there is one. With no word
from the sender, the base is that of `lag` readings earlier, plus the slope. A block is a list of events
that depart from this, by whole steps of a size that the block chooses.
docs/internals/codecs.md has the layout.
"""

from typing import Any

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.kernels import ZERO, kernel
from fedmon.protocol.policies.auto.delay.bits import (
    CODER,
    NUMBER_CONTEXTS,
    READ,
    SIGNED_CONTEXTS,
    code_bit,
    code_count,
    code_signed,
    start_coding,
)
from fedmon.protocol.wire.numbers import from_number

MAX_BLOCK = 256
MAX_LAG = 32
MAX_PERIOD = 2048
RING = 512
"""Holds a block's bases and the `MAX_LAG` before them."""

# A move shifts the base and may turn the slope. A spike shifts one view, and leaves the base alone.
MOVE, SPIKE, EXACT = range(3)

# As shares of ε: for each mode the step of a move or a spike, and that of a turn; the step of a profile.
STEPS = np.array([1 / 4, 1 / 2, 1, 3 / 2, 2 - 2**-10, 1 / 2, 1 / 2, 1, 0])
TURNS = np.array([0, 0, 0, 0, 0, 1 / 4096, 1 / 64, 1 / 8, 0])
PROFILE_STEP = 1 / 2

EVENT = np.dtype([(name, "i8") for name in ("offset", "kind", "steps", "turn", "form", "digits")])
BLOCK = np.dtype([("mode", "i8"), ("lag", "i8"), ("count", "i8")])

# Where each part's contexts start.
_STARTS = np.cumsum([0] + 7 * [1] + 4 * [NUMBER_CONTEXTS] + 6 * [SIGNED_CONTEXTS])
_NEW_PROFILE, _NEW_MODE, _NEW_LAG, _IS_EXACT, IS_SPIKE, _MORE_AFTER_FIRST, _MORE = _STARTS[:7]
_PERIOD, _MODE, _LAG, _DISTANCE, _TERM, _MOVE, _SPIKE, _TURN, _FORM, _DIGITS, _CONTEXTS = _STARTS[7:]
_ZEROS_AT_FIRST = {
    _NEW_PROFILE: 63,
    _NEW_MODE: 3,
    _NEW_LAG: 15,
    _IS_EXACT: 31,
    IS_SPIKE: 3,
    _MOVE: 15,
    _SPIKE: 15,
}
_NO_HINT = ZERO

LINE = np.dtype(
    [
        ("row", "<i8"),  # readings so far
        ("mode", "<i8"),
        ("lag", "<i8"),
        ("slope", "<f8"),
        ("period", "<i8"),  # 1, with a term of 0, for no season
        ("planned", "<i8"),  # readings that the last block covers
        ("shown", "<i8"),  # how many of them have passed
        ("form", "<i8"),  # of the last exact value
        ("digits", "<i8"),
        ("sign", "<i8"),  # of the last move
        ("counts", "<i8", (_CONTEXTS, 2)),
        ("views", "<f8", MAX_BLOCK),
        ("bases", "<f8", RING),
        ("profile", "<f8", MAX_PERIOD),
    ]
)
"""All that both ends hold."""

Scratch = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Coders, a block and its events."""


def new_line() -> np.ndarray:
    lines = np.zeros(1, LINE)
    lines["mode"] = lines["lag"] = lines["period"] = lines["counts"] = 1
    for context, zeros in _ZEROS_AT_FIRST.items():
        lines["counts"][0, context, 0] = zeros
    return lines


def new_scratch() -> Scratch:
    """Made outside the kernels: inside one, a record does not keep its array alive."""
    # There is an event to spare, which `code_block` may look at.
    return np.zeros(2, CODER), np.zeros(1, BLOCK), np.zeros(MAX_BLOCK + 1, EVENT)


@kernel
def code_profile(coder: Any, line: Any, terms: Ints, bound: float, words: Ints) -> bool:
    """Write a new profile's `terms`, in steps, if there are any; or read them. False if they are damaged."""
    counts = line.counts
    if not code_bit(coder, counts, words, _NEW_PROFILE, int(len(terms) > 0)):
        return True
    period = code_count(coder, counts, words, _PERIOD, len(terms))
    if not 0 < period <= MAX_PERIOD:
        return False
    line.period, term, change = period, 0, 0
    for phase in range(period):
        wanted = terms[phase] - term if len(terms) else 0
        change = code_signed(coder, counts, words, _TERM, np.sign(change), wanted)
        term += change
        line.profile[phase] = term * (PROFILE_STEP * bound)
    return True


@kernel
def code_block(coder: Any, line: Any, block: Any, events: np.ndarray, words: Ints) -> bool:
    """Measure, write or read a block. False if what was read is not one."""
    counts = line.counts
    new_mode = code_bit(coder, counts, words, _NEW_MODE, int(block.mode != line.mode))
    block.mode = code_count(coder, counts, words, _MODE, block.mode + 1) - 1 if new_mode else line.mode
    new_lag = code_bit(coder, counts, words, _NEW_LAG, int(block.lag != line.lag))
    block.lag = code_count(coder, counts, words, _LAG, block.lag) if new_lag else line.lag
    if not (0 <= block.mode < len(STEPS) and 0 < block.lag <= MAX_LAG):
        return False
    offset, sign, form, digits = 0, line.sign, line.form, line.digits
    for index in range(MAX_BLOCK):
        event = events[index]
        event.offset = offset
        if STEPS[block.mode] == 0 or code_bit(coder, counts, words, _IS_EXACT, int(event.kind == EXACT)):
            form += code_signed(coder, counts, words, _FORM, _NO_HINT, event.form - form)
            digits += code_signed(coder, counts, words, _DIGITS, _NO_HINT, event.digits - digits)
            event.kind, event.form, event.digits = EXACT, form, digits
        elif code_bit(coder, counts, words, IS_SPIKE, int(event.kind == SPIKE)):
            event.kind, event.steps = SPIKE, code_signed(coder, counts, words, _SPIKE, _NO_HINT, event.steps)
        else:
            event.kind, event.steps = MOVE, code_signed(coder, counts, words, _MOVE, sign, event.steps)
            sign = np.sign(event.steps)
            event.turn = (
                code_signed(coder, counts, words, _TURN, sign, event.turn) if TURNS[block.mode] else 0
            )
        more = int(index + 1 < block.count)
        if not code_bit(coder, counts, words, _MORE if index else _MORE_AFTER_FIRST, more):
            block.count = index + 1
            return True
        distance = code_count(coder, counts, words, _DISTANCE, events[index + 1].offset - offset)
        if not 0 < distance < MAX_BLOCK - offset:
            break
        offset += distance
    return False


@kernel
def apply_event(
    event: Any, mode: int, bound: float, base: float, slope: float, term: float
) -> tuple[float, float, float]:
    """The view at the event's reading, and the base and the slope from there on."""
    if event.kind == EXACT:
        value = from_number(event.form, event.digits)
        return value, value - term, 0.0
    moved = base + event.steps * (STEPS[mode] * bound)
    if event.kind == SPIKE:
        return moved + term, base, slope
    return moved + term, moved, slope + event.turn * (TURNS[mode] * bound)


@kernel
def apply_block(line: Any, block: Any, events: np.ndarray, bound: float) -> None:
    """Work out the views and bases of the block's readings, which are the next ones."""
    line.mode, line.lag = block.mode, block.lag
    line.slope = line.slope if TURNS[block.mode] else 0.0
    line.planned, line.shown = events[block.count - 1].offset + 1, 0
    index = 0
    for offset in range(line.planned):
        row, event = line.row + offset, events[index]
        base, term = line.bases[(row - line.lag) % RING] + line.slope, line.profile[row % line.period]
        view = base + term
        if event.offset == offset:
            view, base, line.slope = apply_event(event, block.mode, bound, base, line.slope, term)
            index += 1
            if event.kind == EXACT:
                line.form, line.digits = event.form, event.digits
            elif event.kind == MOVE:
                line.sign = np.sign(event.steps)
        line.views[offset], line.bases[row % RING] = view, base


@kernel
def next_view(line: Any) -> float:
    """The view of the next reading if the sender is silent."""
    if line.shown < line.planned:
        return line.views[line.shown]
    return line.bases[(line.row - line.lag) % RING] + line.slope + line.profile[line.row % line.period]


@kernel
def pass_reading(line: Any) -> float:
    view = next_view(line)
    if line.shown < line.planned:
        line.shown += 1
    else:
        line.bases[line.row % RING] = line.bases[(line.row - line.lag) % RING] + line.slope
    line.row += 1
    return view


@kernel
def read_blocks(
    lines: np.ndarray, scratch: Scratch, sizes: Ints, words: Ints, bounds: Floats, views: Floats
) -> bool:
    """Fill `views`. False if an update is damaged."""
    coders, blocks, events = scratch
    line, coder, block = lines[0], coders[0], blocks[0]
    at = 0
    for row in range(len(sizes)):
        if sizes[row]:
            update = words[at : at + sizes[row]]
            at += sizes[row]
            start_coding(coder, READ, update)
            if line.shown < line.planned or not code_profile(coder, line, words[:0], bounds[row], update):
                return False
            if not code_block(coder, line, block, events, update):
                return False
            apply_block(line, block, events, bounds[row])
        views[row] = pass_reading(line)
    return True

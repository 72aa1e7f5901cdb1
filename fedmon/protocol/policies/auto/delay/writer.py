"""The encode loop of `auto` with a delay.

A reading that the view holds is decided at once. At one that it does not hold, the sender waits until it
has `sight` readings from there on, and then writes one block for them all. So no reading waits for more
than `sight - 1` later ones, and none beyond those has a say in its view.
"""

import math

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.kernels import kernel
from fedmon.core.snapshot import Stateful
from fedmon.protocol.bounds.limits import NO_LIMITS, is_off, limits_at
from fedmon.protocol.policies.auto.delay.bits import WRITE, finish_writing, start_coding
from fedmon.protocol.policies.auto.delay.blocks import (
    PROFILE_STEP,
    Scratch,
    apply_block,
    code_block,
    code_profile,
    new_line,
    new_scratch,
    next_view,
    pass_reading,
)
from fedmon.protocol.policies.auto.delay.search import DRIFT, MOST_STEPS, Held, choose_block
from fedmon.protocol.policies.base import Updates

_WORDS_A_READING = 32
"""An event or a term is under 200 adaptive bits, of at most 8 bits each, and 130 even ones."""


class BlockWriter(Stateful):
    """Turns readings into blocks, and keeps those that it cannot decide yet."""

    saved = ("line", "_drift", "offer", "_waiting", "_limits")

    def __init__(self, sight: int, is_counter: bool = False) -> None:
        self.sight, self.is_counter = sight, is_counter
        self.line, self._drift = new_line(), np.zeros(1, DRIFT)
        self.offer = np.empty(0)
        """A profile for the next block to carry. Its first term is for reading 0."""
        self._waiting: tuple[np.ndarray, ...] = (np.empty(0), np.empty(0), np.empty(0, np.bool_))
        self._limits: Floats = NO_LIMITS

    def feed(self, values: Floats, bounds: Floats, forced: Bools, limits: Floats = NO_LIMITS) -> Updates:
        """Take in the next readings, and write the blocks that are due."""
        if len(limits) or len(self._limits):
            self._limits = np.concatenate(
                (_spelled(self._limits, len(self._waiting[0])), _spelled(limits, len(values)))
            )
        fresh = (values, bounds, forced)
        self._waiting = tuple(np.concatenate(pair) for pair in zip(self._waiting, fresh, strict=True))
        return self.decide(settle=False)

    def decide(self, settle: bool) -> Updates:
        """Write the blocks that are due. With `settle`, the last makes do with the readings there are."""
        sizes, bits, views = _write_blocks(
            self.line,
            self._drift,
            new_scratch(),
            self.offer,
            (*self._waiting, self._limits),
            self.sight,
            settle,
            self.is_counter,
        )
        self._waiting = tuple(column[len(sizes) :].copy() for column in self._waiting)
        self._limits = self._limits[len(sizes) :].copy()
        if len(bits):
            self.offer = np.empty(0)
        # The wire holds a word's zigzag form, so send the word whose zigzag form is these bits.
        return Updates(sizes, (bits >> 1) ^ -(bits & 1), views)


def _spelled(limits: Floats, count: int) -> Floats:
    """Give `count` readings a row of limits each, also where they have none."""
    return limits if len(limits) else np.tile([-math.inf, math.inf], (count, 1))


@kernel
def _write_blocks(
    lines: np.ndarray,
    drift: np.ndarray,
    scratch: Scratch,
    offer: Floats,
    readings: tuple[np.ndarray, ...],
    sight: int,
    settle: bool,
    is_counter: bool,
) -> tuple[Ints, Ints, Floats]:
    coders, blocks, events = scratch
    line, writer, measurer, block = lines[0], coders[0], coders[1], blocks[0]
    values, bounds, forced, limits = readings
    sizes, views = np.zeros(len(values), np.int64), np.empty(len(values))
    words = np.zeros(_WORDS_A_READING * (len(values) + len(offer) + 1), np.int64)
    row = at = 0
    while row < len(values):
        bound = bounds[row]
        if forced[row] or is_off(next_view(line), values[row], bound, limits_at(limits, row)):
            end = row + 1
            while end < min(row + sight, len(values)) and not (forced[end] or math.isnan(values[end])):
                end += 1
            if end == len(values) and end < row + sight and not settle:
                break
            update, terms = words[at:], np.zeros(0 if at else len(offer), np.int64)
            for phase in range(len(terms)):
                steps = np.rint(offer[phase] / (PROFILE_STEP * bound))
                terms[phase] = int(steps) if abs(steps) < MOST_STEPS else 0
            start_coding(writer, WRITE, update)
            code_profile(writer, line, terms, bound, update)
            held = Held(values[row:end], limits[row:end], bound, is_counter)
            choose_block(measurer, line, block, events, drift[0], held, update)
            code_block(writer, line, block, events, update)
            sizes[row] = finish_writing(writer, update)
            at += sizes[row]
            apply_block(line, block, events, bound)
        views[row] = pass_reading(line)
        row += 1
    return sizes[:row], words[:at], views[:row]

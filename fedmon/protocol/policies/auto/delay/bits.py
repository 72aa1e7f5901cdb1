"""An adaptive binary arithmetic coder, in integers, whose bits fill the words of an update.

One function codes a bit in all three roles, so a block's layout is written down only once: a
writer passes the bit, a reader gets it back, and a measurer adds up what it would cost.
"""

import math
from typing import Any

import numpy as np

from fedmon.core.arrays import Ints
from fedmon.core.kernels import kernel, variable

MEASURE, WRITE, READ = map(variable, range(3))

WORD_BITS = 63
"""Nine bytes on the wire."""

NUMBER_CONTEXTS = 16
"""A number's first 8 are for its length, and its last 8 for the bit after its leading 1."""
SIGNED_CONTEXTS = 4 + NUMBER_CONTEXTS
EVEN = -1
"""The context of a bit that is as often 0 as 1."""

CODER = np.dtype([*((name, "i8") for name in ("role", "low", "high", "value", "owed", "at")), ("cost", "f8")])

_PRECISION = 32
_WHOLE = 1 << _PRECISION
_HALF, _QUARTER = _WHOLE // 2, _WHOLE // 4
_WEIGHT = 2
_MEMORY = 255
_LENGTHS = NUMBER_CONTEXTS // 2
_LOG2 = np.array([math.log2(max(count, 1)) for count in range(_MEMORY + _WEIGHT + 1)])


@kernel
def start_coding(coder: Any, role: int, words: Ints) -> None:
    """A writer needs `words` to be zeros."""
    coder.role, coder.low, coder.high = role, 0, _WHOLE - 1
    coder.value = coder.owed = coder.at = 0
    coder.cost = 0.0
    if role == READ:
        for _ in range(_PRECISION):
            coder.value = 2 * coder.value + _take_bit(coder, words)


@kernel
def finish_writing(coder: Any, words: Ints) -> int:
    """Returns how many words are needed. A reader takes all bits after them to be zeros."""
    # The interval always holds its middle, which is a 1 and then zeros.
    if coder.low > 0 or coder.owed > 0:
        _put_bit(coder, words, coder.high // _HALF)
    used = min(coder.at // WORD_BITS + 1, len(words))
    while used > 1 and words[used - 1] == 0:
        used -= 1
    return used


@kernel
def _take_bit(coder: Any, words: Ints) -> int:
    index, place = divmod(coder.at, WORD_BITS)
    coder.at += 1
    return (words[index] >> place) & 1 if index < len(words) else 0


@kernel
def _put_bit(coder: Any, words: Ints, bit: int) -> None:
    for owed in range(coder.owed + 1):
        index, place = divmod(coder.at, WORD_BITS)
        words[index] |= (bit ^ (owed > 0)) << place
        coder.at += 1
    coder.owed = 0


@kernel
def code_bit(coder: Any, counts: Ints, words: Ints, context: int, bit: int) -> int:
    """`counts[context]` weighs how often 0 and 1 have come in this context."""
    zeros, ones = (1, 1) if context == EVEN else (counts[context, 0], counts[context, 1])
    if coder.role == MEASURE:
        coder.cost += _LOG2[zeros + ones] - _LOG2[ones if bit else zeros]
        return bit
    split = coder.low + (coder.high - coder.low + 1) * zeros // (zeros + ones)
    if coder.role == READ:
        bit = int(coder.value >= split)
    if bit:
        coder.low = split
    else:
        coder.high = split - 1
    _widen(coder, words)
    if context != EVEN:
        counts[context, bit] += _WEIGHT
        if zeros + ones + _WEIGHT > _MEMORY:
            counts[context, 0] = (counts[context, 0] + 1) // 2
            counts[context, 1] = (counts[context, 1] + 1) // 2
    return bit


@kernel
def _widen(coder: Any, words: Ints) -> None:
    while True:
        if coder.high < _HALF:
            floor = 0
        elif coder.low >= _HALF:
            floor = _HALF
        elif coder.low >= _QUARTER and coder.high < _HALF + _QUARTER:
            floor = _QUARTER
        else:
            return
        coder.low, coder.high = 2 * (coder.low - floor), 2 * (coder.high - floor) + 1
        if coder.role == READ:
            coder.value = 2 * (coder.value - floor) + _take_bit(coder, words)
        elif floor == _QUARTER:
            coder.owed += 1
        else:
            _put_bit(coder, words, floor // _HALF)


@kernel
def code_count(coder: Any, counts: Ints, words: Ints, context: int, count: int) -> int:
    """A number from 1 up, modulo 2^64: how many bits follow its leading 1, in unary, and then those bits."""
    length = 0
    while length < 63:
        longer = int(count >> (length + 1) != 0)
        if not code_bit(coder, counts, words, context + min(length, _LENGTHS - 1), longer):
            break
        length += 1
    found = 1
    for place in range(length - 1, -1, -1):
        where = context + _LENGTHS + min(length, _LENGTHS - 1) if found == 1 else EVEN
        found = 2 * found + code_bit(coder, counts, words, where, (count >> place) & 1)
    return found


@kernel
def code_signed(coder: Any, counts: Ints, words: Ints, context: int, hint: int, number: int) -> int:
    """Whether it is 0, whether it is negative, and its size. `hint`, -1 to 1, picks the sign's context."""
    if code_bit(coder, counts, words, context, int(number == 0)):
        return 0
    negative = code_bit(coder, counts, words, context + 2 + hint, int(number < 0))
    size = code_count(coder, counts, words, context + 4, abs(number))
    return -size if negative else size

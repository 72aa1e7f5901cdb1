"""A binary range coder that works in both directions, with adaptive counts and whole numbers on top."""

import numpy as np

from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.protocol.policies.compact.intrinsics import int64, load_byte, store_byte

WINDOW_BYTES = 6
LEAST_PROBABILITY = 2.0**-20

_TOP = 1 << 8 * WINDOW_BYTES
_BOTTOM = _TOP >> 8
_COUNT_LIMIT = 1000.0
_LENGTH_BITS = 6
_SIGN, _NONZERO, _SECOND_BIT = 0, 64, 65
"""Places among a number's counts. Those from 1 to 63 are the tree of its length."""


@step_kernel
def _next_byte(coder: Record) -> int:
    coder.at += 1
    return load_byte(coder.address + coder.at - 1) if coder.at <= coder.size else 0


@lean_kernel
def start(coder: Record) -> None:
    """Begin a frame."""
    coder.at, coder.low, coder.range, coder.code, coder.damaged, coder.waited = 0, 0, _TOP, 0, 0, -1
    if not coder.encoding:
        for _ in range(WINDOW_BYTES):
            coder.code = coder.code << 8 | _next_byte(coder)


@lean_kernel
def _shift(coder: Record) -> None:
    """Move the window on by a byte."""
    if not coder.encoding:
        coder.code = coder.code << 8 | _next_byte(coder)
    elif coder.at < coder.size:
        carry, at = coder.low >= _TOP, coder.at
        while carry and at:
            at -= 1
            byte = load_byte(coder.address + at) + 1
            store_byte(coder.address + at, byte)
            carry = byte > 0xFF
        store_byte(coder.address + coder.at, coder.low // _BOTTOM)
        coder.at += 1
    else:
        coder.damaged = 1
    coder.low = (coder.low & _BOTTOM - 1) << 8
    coder.range <<= 8


@step_kernel
def code_bit(coder: Record, probability: float, bit: bool) -> bool:
    """Code a decision that is true with this probability."""
    split = int64(coder.range * min(max(probability, LEAST_PROBABILITY), 1.0 - LEAST_PROBABILITY))
    split = coder.range - split
    if not coder.encoding:
        bit = coder.code >= split
        coder.code -= split if bit else 0
    coder.surprised |= bit != (probability > 0.5)
    coder.low += split if bit else 0
    coder.range = coder.range - split if bit else split
    while coder.range <= _BOTTOM:
        _shift(coder)
    return bit


@lean_kernel
def close(coder: Record) -> None:
    """Narrow the range to one string of bits, which then tells every decision so far, whatever follows it."""
    size = _TOP
    while (-coder.low & size - 1) + size > coder.range:
        size >>= 1
    skipped = -coder.low & size - 1
    coder.low += skipped
    coder.range = size
    coder.waited = -1
    if not coder.encoding:
        coder.code -= skipped
        if not 0 <= coder.code < size:
            coder.damaged, coder.code = 1, 0
    while coder.range <= _BOTTOM:
        _shift(coder)


@lean_kernel
def finish(coder: Record) -> int:
    """End a frame, and return its length in bytes."""
    close(coder)
    if coder.range < _TOP or coder.low:
        _shift(coder)
    return coder.at if coder.encoding else coder.at - WINDOW_BYTES


@lean_kernel
def code_counted(coder: Record, group: Record, context: int, bit: bool) -> bool:
    """Code a decision by how it went before in this context."""
    lean, seen = np.float64(group.counts[context, 0]), np.float64(group.counts[context, 1])
    bit = code_bit(coder, 0.5 + lean, bit)
    group.counts[context, 0] = lean + ((0.5 if bit else -0.5) - lean) / (seen + 1.5)
    group.counts[context, 1] = min(seen + 1.0, _COUNT_LIMIT)
    return bit


@lean_kernel
def code_plain(coder: Record, length: int, number: int) -> int:
    """Code the lowest `length` bits of a number as they are."""
    said = 0
    for place in range(length - 1, -1, -1):
        said = said << 1 | code_bit(coder, 0.5, number >> place & 1 != 0)
    return said


@lean_kernel
def code_symbol(coder: Record, group: Record, contexts: int, length: int, symbol: int) -> int:
    """Code a symbol of `length` bits down a tree of counts."""
    node = 1
    for place in range(length - 1, -1, -1):
        node = node << 1 | code_counted(coder, group, contexts + node, symbol >> place & 1 != 0)
    return node - (1 << length)


@step_kernel
def bit_length(number: int) -> int:
    """As `int.bit_length`, for a number that is not negative."""
    length = 0
    while number >> length:
        length += 1
    return length


@lean_kernel
def code_number(coder: Record, group: Record, contexts: int, number: int) -> int:
    """Code any int64 by its sign, its length and its bits."""
    if not code_counted(coder, group, contexts + _NONZERO, number != 0):
        return 0
    negative = code_counted(coder, group, contexts + _SIGN, number < 0)
    size = ~number if number < 0 else max(number - 1, 0)
    length = code_symbol(coder, group, contexts, int64(_LENGTH_BITS), bit_length(size))
    if length < 2:
        size = length
    else:
        second = code_counted(
            coder, group, contexts + _SECOND_BIT + min(length, 14), size >> length - 2 & 1 != 0
        )
        size = (2 + second) << length - 2 | code_plain(coder, length - 2, size)
    return ~size if negative else size + 1

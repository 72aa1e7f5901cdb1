"""The records that follow a stream's header, whatever its policy. docs/internals/wire.md specifies them.

A record is a head, `8 * skip + kind`, and then words. `skip` readings passed in silence before it.
A gap or an update stands for the next reading. The other records stand between readings.

Both ends keep a `CURSOR`, which says what a silent reading means: its time, its bound, and
whether it is missing.
"""

import math
import zlib

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints, Octets
from fedmon.core.kernels import ZERO, Record, kernel, lean_kernel, step_kernel, variable
from fedmon.core.varints import varint
from fedmon.protocol.wire.numbers import from_number, to_number

# Kinds 1 to 3 are updates of that many words.
GAP, LONG_UPDATE, TIME, BOUND, CHECK = map(variable, (0, 4, 5, 6, 7))

BLOCK = 16384
"""A check follows every so many readings, so damage is found before it has made many more."""
MAX_WORDS = 1 << 18
"""In one update."""

# Why `read_records` stopped.
NEEDS_MORE, CHECKED, DAMAGED = range(3)

_WORDS_OF_KIND = np.array([0, 1, 2, 3, -1, 1, 2, 1])
_MAX_VARINT = 10
_MAX_OVERHEAD = 64
_CHECK_BITS = 27
_EARLIEST = -(2**63)

CURSOR = np.dtype(
    [
        ("readings", "<i8"),
        ("checked", "<i8"),  # `readings` at the last check
        ("silent", "<i8"),  # readings since the last record; the writer's only
        ("time", "<i8"),  # of the last reading
        ("stride", "<i8"),  # from there to the next
        ("spacing", "<i8"),
        ("bound", "<f8"),
        ("missing", "<i8"),
        ("view_sum", "<u8"),  # of the bits of every value shown, modulo 2^64
    ]
)


def new_cursor(spacing: int) -> np.ndarray:
    return np.array([(0, 0, 0, 0, spacing, spacing, math.nan, True, 0)], CURSOR)


def checksum(crc: int, cursor: np.ndarray) -> int:
    """Compute the checksum of the bytes so far, whose CRC-32 is `crc`, and the view that they led to."""
    return zlib.crc32(int(cursor[0]["view_sum"]).to_bytes(8, "little"), crc) % (1 << _CHECK_BITS)


def write_check(cursor: np.ndarray, crc: int, last: bool) -> bytes:
    now = cursor[0]
    head = varint(int(8 * now["silent"] + CHECK))
    now["silent"], now["checked"] = 0, now["readings"]
    # Stored as it is: the word is the signed number whose zigzag form this is.
    return head + varint(2 * checksum(crc, cursor) + last)


def read_check(word: int) -> tuple[int, bool]:
    """The checksum, and whether the stream ends here."""
    return (word, False) if word >= 0 else (~word, True)


@step_kernel
def _put_varint(out: Octets, at: int, number: np.uint64) -> int:
    while number > np.uint64(0x7F):
        out[at] = (number & np.uint64(0x7F)) | np.uint64(0x80)
        number >>= np.uint64(7)
        at += 1
    out[at] = number
    return at + 1


@step_kernel
def _put_word(out: Octets, at: int, word: int) -> int:
    return _put_varint(out, at, np.uint64((word << 1) ^ (word >> 63)))


@step_kernel
def _put_head(now: Record, out: Octets, at: int, kind: int) -> int:
    head = 8 * now.silent + kind
    now.silent = 0
    return _put_varint(out, at, np.uint64(head))


@step_kernel
def _pass_reading(now: Record) -> int:
    now.time += now.stride
    if now.spacing > 0 or now.readings == 0:
        now.stride = now.spacing
    now.readings += 1
    return now.time


@kernel
def write_records(
    cursor: np.ndarray, values: Floats, times: Ints, bounds: Floats, sizes: Ints, words: Ints, views: Floats
) -> tuple[Octets, int, int]:
    """The records for `len(sizes)` readings, the number of messages, and where the last message ends."""
    now = cursor[0]
    out = np.empty(_MAX_OVERHEAD * len(sizes) + _MAX_VARINT * len(words), np.uint8)
    at = taken = messages = spoken = ZERO
    for row in range(len(sizes)):
        if times[row] != now.time + now.stride:
            at = _put_head(now, out, at, TIME)
            at = _put_word(out, at, times[row] - now.time - now.stride)
            now.stride = times[row] - now.time
        if bounds[row] != now.bound:
            now.bound = bounds[row]
            form, digits = to_number(now.bound, 0.0)
            at = _put_word(out, _put_word(out, _put_head(now, out, at, BOUND), form), digits)
        size = sizes[row]
        if size > 0:
            at = _put_head(now, out, at, min(size, LONG_UPDATE))
            if size >= LONG_UPDATE:
                at = _put_varint(out, at, np.uint64(size))
            for index in range(taken, taken + size):
                at = _put_word(out, at, words[index])
            taken += size
            now.missing, messages, spoken = False, messages + 1, at
        elif math.isnan(values[row]) and (not now.missing or now.readings == 0):
            at = _put_head(now, out, at, GAP)
            now.missing, messages, spoken = True, messages + 1, at
        else:
            now.silent += 1
        _pass_reading(now)
        if not now.missing:
            now.view_sum += np.float64(views[row]).view(np.uint64)
    return out[:at], messages, spoken


@step_kernel
def _get_varint(data: Octets, at: int) -> tuple[int, int]:
    """The number's 64 bits, and where it ends: past the data if it is cut off, -1 if it is too long."""
    if at < len(data) and data[at] < 0x80:
        return data[at] & 0x7F, at + 1
    number = 0
    for shift in range(0, 7 * _MAX_VARINT, 7):
        if at >= len(data):
            return 0, len(data) + 1
        number |= (data[at] & 0x7F) << shift
        at += 1
        if data[at - 1] < 0x80:
            return number, at
    return 0, -1


@step_kernel
def _get_word(data: Octets, at: int) -> tuple[int, int]:
    number, at = _get_varint(data, at)
    return ((number >> 1) & 0x7FFF_FFFF_FFFF_FFFF) ^ -(number & 1), at


@lean_kernel
def _survey(data: Octets, at: int, room: int) -> tuple[int, int, int, int]:
    """Find the whole records before the next check: their end, readings and words, and why they end."""
    readings = words = 0
    while True:
        head, end = _get_varint(data, at)
        kind, size = head & 7, _WORDS_OF_KIND[head & 7]
        if size < 0:
            size, end = _get_varint(data, end)
        passed = (head >> 3) + (kind <= LONG_UPDATE)
        if end < 0 or head < 0 or not 0 <= size <= MAX_WORDS or readings + passed > room:
            return at, readings, words, DAMAGED
        if end + size > len(data):
            return at, readings, words, NEEDS_MORE
        for _ in range(size):
            end = _get_varint(data, end)[1]
            if end < 0:
                return at, readings, words, DAMAGED
        if end > len(data):
            return at, readings, words, NEEDS_MORE
        if kind == LONG_UPDATE and size < LONG_UPDATE:
            return at, readings, words, DAMAGED
        at, readings = end, readings + passed
        if kind == CHECK:
            return at, readings, words, CHECKED
        if kind <= LONG_UPDATE:
            words += size


@kernel
def read_records(
    cursor: np.ndarray, data: Octets, at: int
) -> tuple[int, int, int, int, Ints, Floats, Bools, Bools, Ints, Ints]:
    """Read whole records from `at`, up to and including the next check.

    Returns why it stopped, where the last record starts and ends, the check's word; for each reading
    its time, bound, whether the sender spoke, whether it is missing, its update's size; and the words.
    """
    now = cursor[0]
    end, readings, count, outcome = _survey(data, at, BLOCK - (now.readings - now.checked))
    times, bounds = np.empty(readings, np.int64), np.empty(readings, np.float64)
    sent, missing = np.empty(readings, np.bool_), np.empty(readings, np.bool_)
    sizes, words = np.empty(readings, np.int64), np.empty(count, np.int64)
    row = taken = check = 0
    start, earliest = at, now.time if now.readings else _EARLIEST
    while at < end:
        start = at
        head, at = _get_varint(data, at)
        kind = size = head & 7
        for _ in range(head >> 3):
            times[row], bounds[row], missing[row] = _pass_reading(now), now.bound, now.missing
            sent[row], sizes[row] = False, 0
            row += 1
        if kind == TIME:
            change, at = _get_word(data, at)
            now.stride += change
        elif kind == BOUND:
            form, at = _get_word(data, at)
            digits, at = _get_word(data, at)
            now.bound = from_number(form, digits)
        elif kind == CHECK:
            check, at = _get_word(data, at)
            now.checked = now.readings
        else:
            if kind == LONG_UPDATE:
                size, at = _get_varint(data, at)
            for _ in range(size):
                words[taken], at = _get_word(data, at)
                taken += 1
            now.missing = kind == GAP
            times[row], bounds[row], missing[row] = _pass_reading(now), now.bound, now.missing
            sent[row], sizes[row] = True, size
            row += 1
    for time in times:
        outcome, earliest = DAMAGED if time < earliest else outcome, time
    return outcome, start, end, check, times, bounds, sent, missing, sizes, words


@lean_kernel
def finish_view(cursor: np.ndarray, values: Floats, bounds: Floats, missing: Bools) -> bool:
    """Blank the gaps and add the rest to the checksum. False if it is a view that no sender makes."""
    now = cursor[0]
    sound = True
    for row in range(len(values)):
        sound &= 0.0 <= bounds[row] < math.inf
        if missing[row]:
            values[row] = math.nan
        else:
            sound &= math.isfinite(values[row])
            now.view_sum += np.float64(values[row]).view(np.uint64)
    return sound

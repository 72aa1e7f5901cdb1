"""Floats and names as the words of an update, and updates taken apart and put together."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import InputError, WireError
from fedmon.core.kernels import kernel
from fedmon.predictors.predictor import MAX_NAME, is_name
from fedmon.protocol.policies.base import Updates
from fedmon.protocol.policies.deadband import HELD, read_held, write_held
from fedmon.protocol.wire.numbers import FLOAT64, MAX_PLACES

# Printable ASCII less this is one byte on the wire.
_LETTER_SHIFT = 64


def new_held() -> np.ndarray:
    """The last float of a series, against which the next is written."""
    return np.zeros(1, HELD)


@kernel
def write_series(held: np.ndarray, values: Floats) -> Ints:
    """Floats, exactly: an even word is twice a change of digits, an odd one a new form before its digits."""
    last = held[0]
    words = np.empty(2 * len(values), np.int64)
    at = 0
    for value in values:
        size = write_held(last, value, 0.0, words, at)
        read_held(last, words, at, size)
        words[at] = 2 * words[at] + size - 1
        at += size
    return words[:at]


@kernel
def _read_series(held: np.ndarray, words: Ints) -> tuple[Floats, bool]:
    last = held[0]
    values, pair = np.empty(len(words)), np.empty(2, np.int64)
    at = count = 0
    while at < len(words):
        size = 1 + (words[at] & 1)
        if at + size > len(words):
            return values, False
        pair[0], pair[1] = words[at] >> 1, words[at + size - 1]
        read_held(last, pair, 0, size)
        if not -MAX_PLACES <= last.form <= FLOAT64:
            return values, False
        values[count] = last.value
        at, count = at + size, count + 1
    return values[:count], True


def read_series(held: np.ndarray, words: Ints) -> Floats:
    values, sound = _read_series(held, words)
    if not sound:
        raise WireError("an update's numbers are damaged")
    return values


def write_name(name: str) -> list[int]:
    return [len(name), *(ord(letter) - _LETTER_SHIFT for letter in name)]


def read_name(words: Ints) -> tuple[str, Ints]:
    """The name that `words` start with, and the words after it."""
    if len(words) and 0 < words[0] <= min(MAX_NAME, len(words) - 1):
        end = 1 + int(words[0])
        codes = [word + _LETTER_SHIFT for word in words[1:end].tolist()]
        if all(0 <= code < 128 for code in codes) and is_name(name := bytes(codes).decode()):
            return name, words[end:]
    raise WireError("a predictor's name is damaged")


def each_update(sizes: Ints, words: Ints) -> Iterator[tuple[int, Ints]]:
    """The row and the words of every update."""
    at = 0
    for row in np.flatnonzero(sizes).tolist():
        yield row, words[at : at + sizes[row]]
        at += sizes[row]


def as_updates(updates: dict[int, Ints], views: Floats) -> Updates:
    """The inverse of `each_update`, for updates in the order of their rows."""
    sizes = np.zeros(len(views), np.int64)
    for row, words in updates.items():
        sizes[row] = len(words)
    return Updates(sizes, join_words(*updates.values()), views)


def join_updates(parts: Sequence[Updates]) -> Updates:
    return Updates(*(np.concatenate(columns) for columns in zip(Updates.none(), *parts, strict=True)))


def join_words(*parts: Sequence[int] | Ints) -> Ints:
    return np.concatenate([np.empty(0, np.int64), *(np.asarray(part, np.int64) for part in parts)])


@contextmanager
def blame_wire() -> Iterator[None]:
    """In a receiver, a bad option or a failing predictor is a fault of the stream."""
    try:
        yield
    except InputError as error:
        raise WireError(str(error)) from error.__cause__

"""A portable model in few bytes, for the wire. Both ends run `unpack_model(pack_model(model))`.

Whole numbers are unsigned LEB128, zigzagged where they can be negative. A half is an IEEE binary16,
little-endian. In order:

    flags          from_last + 2 × the clock's unit (0 steps, 1 s, 2 ms, 3 µs, 4 ns)
    spacing
    scale          m, then signed e: the scale is m × 2^e
    centre         signed c: the centre is c × 2^e
    bias           half
    knots          a count; for each, the signed step from the previous position (or 0), and a half
    columns        a count; for each, kind + 16 × part, its size if the kind has one, and a half
    trees          a count; for each node in prefix order, its column + 1 (0 for a leaf), and a half
"""

import math
import struct
from fractions import Fraction

import numpy as np

from fedmon.core.errors import InputError, WireError
from fedmon.core.varints import read_signed_varint, read_varint, signed_varint, varint
from fedmon.models.features import Column, FeatureKind
from fedmon.models.portable import PortableModel, Scaling
from fedmon.models.regressors import NO_COLUMN, Regressor, Tree, TreeNode

_TICKS = (0, 1, 10**3, 10**6, 10**9)
_SIZED = (FeatureKind.LAG, FeatureKind.CHANGE, FeatureKind.MEAN, FeatureKind.SEASON)
_SCALE_BITS = 14
_LARGEST_HALF = 65504.0
_LONGEST_NUMBER = 20


def pack_model(model: PortableModel) -> bytes:
    """The model with its parameters rounded to about three digits, and without its family's name."""
    model = model.pruned()
    frame, regressor = model.frame, model.regressor
    fraction, exponent = math.frexp(frame.scale)
    exponent -= _SCALE_BITS
    packed = [
        varint(frame.from_last + 2 * _TICKS.index(frame.ticks_per_second)),
        varint(frame.spacing),
        varint(int(fraction * 2**_SCALE_BITS)),
        signed_varint(exponent),
        signed_varint(int(Fraction(frame.centre) / Fraction(2) ** exponent)),
        _half(regressor.bias),
        varint(len(frame.trend)),
    ]
    previous = 0
    for position, height in frame.trend:
        packed += [signed_varint(position - previous), _half(height)]
        previous = position
    packed.append(varint(len(model.columns)))
    for (kind, size, part), weight in zip(model.columns, regressor.weights, strict=True):
        packed += [varint(kind + 16 * part), varint(size) if kind in _SIZED else b"", _half(weight)]
    packed.append(varint(len(regressor.trees)))
    for column, number in (node for tree in regressor.trees for node in tree):
        packed += [varint(column + 1), _half(number) if column == NO_COLUMN else _threshold(number)]
    return b"".join(packed)


def unpack_model(data: bytes, family: str = "tuned") -> PortableModel:
    """The model that `pack_model` wrote. Anything else raises `WireError`."""
    reader = _Reader(data)
    try:
        unit, from_last = divmod(reader.whole(), 2)
        spacing, mantissa, exponent = reader.whole(), reader.whole(), reader.signed()
        scale, centre = math.ldexp(mantissa, exponent), math.ldexp(reader.signed(), exponent)
        bias = reader.half()
        trend, position = [], 0
        for _ in range(reader.whole()):
            position += reader.signed()
            trend.append((position, reader.half()))
        weighted = [(reader.column(), reader.half()) for _ in range(reader.whole())]
        trees = tuple(reader.tree() for _ in range(reader.whole()))
        if reader.at != len(data):
            raise InputError("bytes are left over")
        frame = Scaling(bool(from_last), centre, scale, spacing, _TICKS[unit], tuple(trend))
        regressor = Regressor(bias, tuple(weight for _, weight in weighted), trees)
        return PortableModel(family, tuple(column for column, _ in weighted), regressor, frame)
    except (ValueError, IndexError, OverflowError, struct.error) as error:
        raise WireError(f"damaged model: {error}") from None


def _half(number: float) -> bytes:
    return struct.pack("<e", min(max(number, -_LARGEST_HALF), _LARGEST_HALF))


def _threshold(number: float) -> bytes:
    """Rounded down: a threshold is often a value that the column takes, which must stay on its side."""
    (rounded,) = struct.unpack("<e", _half(number))
    if rounded > number:
        rounded = float(np.nextafter(np.float16(rounded), np.float16(-_LARGEST_HALF)))
    return _half(rounded)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def whole(self) -> int:
        number, self.at = read_varint(self.data, self.at, _LONGEST_NUMBER)
        return number

    def signed(self) -> int:
        number, self.at = read_signed_varint(self.data, self.at, _LONGEST_NUMBER)
        return number

    def half(self) -> float:
        self.at += 2
        return struct.unpack_from("<e", self.data, self.at - 2)[0]

    def column(self) -> Column:
        part, kind = divmod(self.whole(), 16)
        return Column(FeatureKind(kind), self.whole() if kind in _SIZED else 0, part)

    def tree(self) -> Tree:
        nodes, open_sides = [], 1
        while open_sides:
            nodes.append(TreeNode(self.whole() - 1, self.half()))
            open_sides += -1 if nodes[-1].column == NO_COLUMN else 1
        return tuple(nodes)

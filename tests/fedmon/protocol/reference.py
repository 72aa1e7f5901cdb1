"""A decoder written from docs/internals/wire.md alone. It imports nothing of fedmon, and trusts its input."""

import math
import struct
import zlib
from itertools import accumulate, pairwise


class Reader:
    def __init__(self, data):
        self.data, self.at = data, 0

    def take(self, count):
        self.at += count
        return self.data[self.at - count : self.at]

    def varint(self):
        (byte,) = self.take(1)
        return byte if byte < 128 else byte - 128 + 128 * self.varint()

    def word(self):
        number = self.varint()
        return (number >> 1) ^ -(number & 1)

    def half(self):
        return struct.unpack("<e", self.take(2))[0]


def number(form, digits):
    if form == 23:
        return struct.unpack("<f", struct.pack("<i", digits))[0]
    if form == 24:
        return struct.unpack("<d", struct.pack("<q", digits))[0]
    return digits / float(10**form) if form >= 0 else digits * float(10**-form)


def wrapped(integer):
    return (integer + 2**63) % 2**64 - 2**63


class Deadband:
    form = digits = 0

    def value_of(self, words, time, bound):
        if len(words) == 1:
            self.digits += words[0]
        elif words:
            self.form, self.digits = words
        return number(self.form, self.digits)


class Auto:
    value = target = offset = keep = 0.0
    form = digits = base = phase = row = 0
    profile, model = (), None

    def value_of(self, words, time, bound):
        self.step = math.ldexp(1, math.frexp(bound)[1] - 4)
        base = self.model.predict(self.row, time) if self.base == 2 else self.season()
        shown = base + self.target + self.offset
        if words:
            self.update(words, self.value if self.base == 2 else shown)
            shown = self.value
        if self.model:
            self.model.past = [shown, *self.model.past[:2049]]
        self.offset *= self.keep
        self.offset = 0.0 if abs(self.offset) < 2.0**-900 else self.offset
        self.phase = (self.phase + 1) % max(len(self.profile), 1)
        self.row += 1
        return shown

    def season(self):
        return self.profile[self.phase] if self.base == 1 else 0.0

    def steps(self, value):
        return round(value / self.step) if abs(value / self.step) < 2**50 - 0.5 else 0

    def update(self, words, near):
        if len(words) <= 3:
            return self.start_path(words, near)
        self.base, words, further = words[0], words[2 : 2 + words[1]], words[2 + words[1] :]
        if further and self.base == 1:
            self.profile, self.phase = [total * self.step for total in accumulate(further)], 0
        self.start_path(words, near)
        if further and self.base == 2:
            self.row, length, *further = further
            count = -(-length // 6)
            self.model = Model(b"".join(word.to_bytes(6, "little") for word in further[:count])[:length])
            past = [(self.steps(self.value) + total) * self.step for total in accumulate(further[count:])]
            self.model.past = past + [(past or [self.value])[-1]] * 2050

    def start_path(self, words, near):
        a, *rest = words
        if not rest or (len(rest) == 1 and rest[0] % 4 == 2):
            self.form, self.digits = (rest[0] // 4, a) if rest else (self.form, self.digits + a)
            self.value = self.target = number(self.form, self.digits)
            self.base, self.offset, self.keep = 0, 0.0, 0.0
            return
        self.value = (self.steps(near) + a) * self.step
        if len(rest) == 1 and rest[0] % 4 == 0:
            self.target = (self.steps(self.target) + rest[0] // 4) * self.step
            self.offset = self.keep = 0.0
            return
        s, g = rest if len(rest) == 2 else (0, rest[0] // 4)
        d, r = divmod(g, 32)
        self.target = (self.steps(self.value - self.season()) + s + d) * self.step
        self.offset = -d * self.step
        self.keep = 1 - 1 / (2.0**28 if r == 31 else (2 + r % 2) * 2.0 ** (r // 2 - 1))


class Model:
    def __init__(self, data):
        read = Reader(data)
        unit, self.from_last = divmod(read.varint(), 2)
        self.ticks = unit and 1000 ** (unit - 1)
        self.spacing, m, e, c = read.varint(), read.varint(), read.word(), read.word()
        self.scale, self.centre, self.bias = math.ldexp(m, e), math.ldexp(c, e), read.half()
        self.knots, self.columns, self.past = [], [], []
        for _ in range(read.varint()):
            self.knots.append((read.word() + (self.knots[-1][0] if self.knots else 0), read.half()))
        for _ in range(read.varint()):
            part, kind = divmod(read.varint(), 16)
            self.columns.append((kind, part, read.varint() if kind in (1, 2, 3, 5) else 0, read.half()))

        def tree():
            column, threshold = read.varint(), read.half()
            return (column - 1, threshold, tree(), tree()) if column else threshold

        self.trees = [tree() for _ in range(read.varint())]

    def predict(self, row, time):
        v = [None, *self.past]
        anchor = v[1] if self.from_last else self.centre
        position = time // self.spacing if self.spacing else row
        columns = [self.column(*column[:3], v, anchor, position, time) for column in self.columns]
        total, leaves = self.bias, 0.0
        for (*_, weight), column in zip(self.columns, columns, strict=True):
            total += weight * column
        for node in self.trees:
            while isinstance(node, tuple):
                (single,) = struct.unpack("f", struct.pack("f", columns[node[0]]))
                node = node[2] if single < node[1] else node[3]
            leaves += node
        predicted = anchor + self.scale * (total + leaves)
        return predicted if math.isfinite(predicted) else v[1]

    def column(self, kind, part, size, v, anchor, position, time):
        if kind < 3:
            return (v[size or 1] - (self.centre, anchor, v[size + 1])[kind]) / self.scale
        if kind == 3:
            *_, total = accumulate(value - anchor for value in v[1 : size + 1])
            return total / size / self.scale
        if kind == 4:
            return self.height(position) + (self.centre - anchor) / self.scale if self.knots else 0.0
        if kind == 5:
            return wave(position % size * 64, size, part)
        if not self.ticks:
            return 0.0
        second = time // self.ticks
        if kind < 8:
            return wave(second, 86400 if kind == 6 else 31556952, part)
        if (second // 86400 + 3) % 7 != part:
            return 0.0
        return 1.0 if kind == 8 else (v[1] - v[2]) / self.scale

    def height(self, position):
        height = self.knots[0][1]
        for (p, h), (q, i) in pairwise(self.knots):
            if position > p:
                height = h + (min(position, q) - p) / (q - p) * (i - h)
        return height


def wave(x, n, part):
    t = (x % n * (part // 2 + 1) % n) / n + 0.25 * (part % 2)
    t = t - 1 if t > 0.5 else t
    w = 8 * t - 16 * t * abs(t)
    return w + 0.224 * (w * abs(w) - w)


def decode_stream(data):
    """The name, and for each reading its time, value (None in a gap), bound, and whether it was sent."""
    read = Reader(data)
    assert read.take(1) == b"\xf1"
    code, _, _, spacing, length = (read.varint() for _ in range(5))
    name, codec = read.take(length).decode(), (Deadband, Auto)[code]()
    rows, time, stride, bound, missing, total = [], 0, spacing, None, True, 0

    def pass_reading(words, sent):
        nonlocal time, stride, total
        time = wrapped(time + stride)
        stride = spacing if spacing or not rows else stride
        value = codec.value_of(words, time, bound)
        total += 0 if missing else struct.unpack("<Q", struct.pack("<d", value))[0]
        rows.append((time, None if missing else value, bound, sent))

    while True:
        start = read.at
        skip, kind = divmod(read.varint(), 8)
        for _ in range(skip):
            pass_reading([], False)
        if kind <= 4:
            missing = kind == 0
            pass_reading([read.word() for _ in range(read.varint() if kind == 4 else kind)], True)
        elif kind == 5:
            stride += read.word()
        elif kind == 6:
            bound = number(read.word(), read.word())
        else:
            checksum, end = divmod(read.varint(), 2)
            assert checksum == zlib.crc32(data[:start] + struct.pack("<Q", total % 2**64)) % 2**27
            if end:
                return name, rows


def decode_file(data):
    assert data[:4] == b"FMW\x01" and data[-4:] == struct.pack("<I", zlib.crc32(data[:-4]))
    read = Reader(data[4:])
    return [decode_stream(read.take(read.varint())) for _ in range(read.varint())]

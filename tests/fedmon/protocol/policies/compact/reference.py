"""A decoder written from docs/internals/compact.md alone. It imports nothing of fedmon, and trusts input."""

import json
import math
import struct
import zlib
from collections import defaultdict
from pathlib import Path

import cramjam
import msgspec
import numpy as np

from tests.fedmon.protocol.reference import Model, Reader, wrapped

F32 = np.float32
M, L = 1 - 2.0**-20, 0.6931471805599453
ABSENT, GAP, STALE = 0x7FF8_0000_0000_0AB5, 0x7FF8_0000_0000_0000, 0x7FF0_0000_0000_0002
WEIGHTS = Path(__file__).parents[5] / "fedmon/protocol/policies/compact/learned"


def bits_of(x):
    return struct.unpack("<q", struct.pack("<d", x))[0]


def float_of(bits):
    return struct.unpack("<d", struct.pack("<q", wrapped(bits)))[0]


def single(x):
    return float(F32(x))


def clip(x, low, high):
    return min(max(x, low), high)


def cap(x, c):
    return np.clip(x, F32(-c), F32(c)) if isinstance(x, np.ndarray) else clip(x, -c, c)


def sign(x):
    return (x > 0) - (x < 0)


def up(x, d):
    return down(x, -d) if d < 0 else x * float(10 ** (d % 24))


def down(x, d):
    if d < 0:
        return up(x, -d)
    return single(x / float(10 ** (d - 24))) if d > 23 else x / float(10**d)


def rank(x):
    return bits_of(x) ^ (2**63 - 1) if bits_of(x) < 0 else bits_of(x)


def ranked(n):
    return float_of(wrapped(n) ^ (2**63 - 1) if wrapped(n) < 0 else n)


def nearest(x):
    return math.floor(x + 0.5) if abs(x) < 2**52 else int(x)


def log(x):
    m, e = math.frexp(x)
    m, e = (m, e) if m >= 0.7071067811865476 else (2 * m, e - 1)
    r, t = (m - 1) / (m + 1), 0.0
    for k in range(15, 0, -2):
        t = t * (r * r) + 2 / k
    return e * L + r * t


def exp(x):
    e = math.floor(x / L + 0.5)
    r, t = x - e * L, 1.0
    for k in range(11, 0, -1):
        t = 1 + t * r * (1 / k)
    return t * 2.0**e


def unpacked(data):
    read = Reader(data)
    way, body = read.varint() % 4, data[read.at :]
    return [bytes, lambda b: zlib.decompress(b, -15), lambda b: bytes(cramjam.brotli.decompress(b))][way](
        body
    )


class Decisions:
    def __init__(self):
        self.contexts = defaultdict(lambda: (0.0, 0.0))

    def begin(self, frame):
        self.frame, self.read, self.low, self.range = frame, 6, 0, 2**48
        self.code = int.from_bytes(frame[:6].ljust(6, b"\0"), "big")

    def shift(self):
        self.code = 256 * self.code + (self.frame[self.read] if self.read < len(self.frame) else 0)
        self.read, self.low, self.range = self.read + 1, 256 * (self.low % 2**40), 256 * self.range

    def widen(self):
        while self.range <= 2**40:
            self.shift()

    def decide(self, p):
        split = self.range - int(self.range * clip(p, 2.0**-20, M))
        yes = self.code >= split
        if yes:
            self.code, self.low, self.range = self.code - split, self.low + split, self.range - split
        else:
            self.range = split
        self.widen()
        self.surprised |= yes != (p > 0.5)
        return yes

    def close(self):
        size = next(2**n for n in range(48, -1, -1) if -self.low % 2**n + 2**n <= self.range)
        skipped = -self.low % size
        self.low, self.code, self.range = self.low + skipped, self.code - skipped, size
        self.widen()

    def ask(self, *context):
        lean, seen = self.contexts[context]
        yes = self.decide(0.5 + lean)
        self.contexts[context] = single(lean + (yes - 0.5 - lean) / (seen + 1.5)), min(seen + 1, 1000)
        return yes

    def plain(self, n):
        return sum(self.decide(0.5) << place for place in reversed(range(n)))

    def tree(self, name, n):
        node = 1
        for _ in range(n):
            node = 2 * node + self.ask(name, "node", node)
        return node - 2**n

    def whole(self, *name):
        if not self.ask(name, "nonzero"):
            return 0
        negative, n = self.ask(name, "sign"), self.tree(name, 6)
        size = n if n < 2 else (2 + self.ask(name, "second", min(n, 14))) * 2 ** (n - 2) + self.plain(n - 2)
        return -size - 1 if negative else size + 1

    def float(self, name):
        d, w = self.whole(name, "digits"), self.whole(name, "whole")
        return float_of(w) if d == 23 else ranked(rank(down(float(w), d)) + self.whole(name, "ulps"))


def array(*parts):
    return np.concatenate([np.atleast_1d(part).astype(F32) for part in parts])


def in_order(rows):
    return np.add.accumulate(rows)[-1]


def total(x):
    a = in_order(x.reshape(-1, 8))
    return float(((a[0] + a[4]) + (a[2] + a[6])) + ((a[1] + a[5]) + (a[3] + a[7])))


def lg(x):
    return (x.view(np.int32) - 127 * 2**23).astype(F32) / 2**23


def pow2(x):
    return ((x * 2**23).astype(np.int32) + 127 * 2**23).view(F32)


def soft(x):
    return x / (abs(x) + 1)


def tail(z):
    t = abs(z) * 0.25 + 1
    for _ in range(3):
        t = t * t
    t = 1 / (t + 1)
    return np.where(z > 0, t, 1 - t)


class Memory:
    """A stream's part of the learned bin. numpy rounds a plain float beside binary32, as the manual asks."""

    def __init__(self):
        self.PAST, self.CYCLE, self.BIAS, self.marks = (np.zeros(n, F32) for n in (25, 24, 16, 5))
        self.OWN, self.PEER, self.PRODUCTS, self.SQUARES = np.zeros((4, 32), F32)
        self.ERRORS, self.FAST, self.SLOW, self.WON = np.zeros((4, 8), F32)
        self.least, self.age, self.twin, self.cycle = 0.0, 0, 0, 0

    def rescale(self, f):
        f = min(f, 1e15)
        for name in ("PAST", "CYCLE", "ERRORS", "FAST", "SLOW", "marks"):
            setattr(self, name, cap(getattr(self, name) * f, 1e15))
        self.PRODUCTS = cap(self.PRODUCTS * f, 1e15 * 1e15)
        self.least, self.age = min(self.least * f, 1e15), self.age if f else 0

    def forecast(self, group, s):
        median, low, _, before, mean = self.marks.tolist()
        unit, self.D = self.least + 0.15, self.PAST[:24] - self.PAST[1:]
        self.E = array(
            [s.rise, s.level / 2, s.last_rise, s.next_rise, median / 2, mean / 4, s.hint, unit / 2]
        )
        own = total(array(self.E * self.OWN[24:], self.D * self.OWN[:24]))
        factor = float(self.PRODUCTS[self.twin]) / (float(self.SQUARES[self.twin]) + 0.001)
        peers = [own + total(group.SURPRISES * self.PEER) * unit, float(group.MOVES[self.twin]) * factor]
        advice = s.hint if s.model else s.rise if s.stir > 0 else before
        last = low if s.fallen else -self.PAST[1]
        self.F = cap(array([0, own], peers, median, self.PAST[self.cycle], advice, last), 1e15)
        squares = self.PEER * self.PEER
        return total(abs(group.SURPRISES) * squares) / total(array([0.001] * 8, squares))

    def inputs(self, group, s, c):
        busy, unit = self.forecast(group, s), self.least + 0.15
        q, (_, low, high, before, _) = 1 / unit, self.marks.tolist()
        sizes = [min(unit, 64), (min(s.calm, 1023) + 1) / 4, (min(self.age, 255) + 1) / 128]
        sizes += [group.unrest + 0.1, group.upset + 0.1, 2 * busy + 0.1]
        sizes += [s.stir * q + 0.05 if s.stir > 0 else 1, abs(float(self.PAST[1])) * q + 0.25]
        signed = [0.0 if s.calm else float(s.correction), s.correction / (1 + 0.1 * s.calm), 4 * c * q]
        signed += [low / 2 * q, high / 4 * q, before / 2 * q, float(self.D[1]) * q]
        signed += [(1 if s.width == 1 else 0.5 if s.width < 8 else 0) - (0 if s.fallen else 2)]
        of_errors = 0.5 * lg((self.FAST + 0.05) * q), lg((self.SLOW + 0.15) * q)
        of_forecasts = 2 * soft(self.F * (0.5 * q)), 0.7 * lg(abs(self.F) * q + 0.5)
        of_results = 2 * soft(self.ERRORS * (0.5 * q)), 0.4 * lg(self.WON * 8 + 0.1)
        others = 0.5 * lg(array(sizes)), 1.5 * soft(array(signed))
        return cap(array(*of_errors, *of_forecasts, *of_results, *others), 8)

    def fit(self, group, m):
        unit, D, E, S, MOVES = self.least + 0.15, self.D, self.E, group.SURPRISES, group.MOVES
        self.ERRORS = m - self.F
        g = (0.03 + 5 / (self.age + 50)) * cap(float(self.ERRORS[1]), 8 * unit)
        g /= total(array(E * E, D * D)) + 8 * unit * unit
        self.OWN += array(D[:8] * (2 * g), D[8:] * g, E * (2 * g))
        g = (0.05 + 5 / (self.age + 50)) * cap(float(self.ERRORS[2]) / unit, 8) / total(array([1] * 8, S * S))
        self.PEER += S * g
        self.PRODUCTS = self.PRODUCTS * 0.99 + MOVES * m + 1e-6
        self.SQUARES = self.SQUARES * 0.99 + MOVES * MOVES + 1e-6
        self.twin = 31 - np.argmax((self.PRODUCTS / (self.SQUARES + 0.001) * self.PRODUCTS)[::-1])
        self.PAST[1:] = self.PAST[:24] - m
        self.CYCLE += (abs(self.PAST[1:]) + 1e-6 - self.CYCLE) * 0.05
        self.cycle = 1 + np.argmin(self.CYCLE[1:])

    def remember(self, group, m, R, chance, corrected):
        young = 1 / (self.age + 1)
        self.fit(group, m)
        self.FAST += (abs(self.ERRORS) + 1e-6 - self.FAST) * max(young, 0.2)
        self.SLOW += (abs(self.ERRORS) + 1e-6 - self.SLOW) * max(young, 0.02)
        self.WON += (R + 1e-6 - self.WON) * max(young, 0.125)
        self.least, self.age = float(self.SLOW.min()), self.age + 1
        unit, (median, low, high, before, mean) = self.least + 0.15, self.marks.tolist()
        gap = m - median
        marks = [cap(gap, max(young * abs(gap), unit / 8)) - gap]
        marks += [
            min((low - m) * 0.999, -1e-6),
            max((high - m) * 0.999, 1e-6),
            -m if corrected else before - m,
        ]
        self.marks = cap(array(marks, (mean - m) * (1 - max(young, 0.01)) + 1e-6), 1e15)
        s = float(self.ERRORS[1]) / unit
        group.unrest += (min(abs(s), 4) + 1e-6 - group.unrest) * 0.4
        group.upset += ((4 - 4 * chance if corrected else 0) + 1e-6 - group.upset) * 0.1
        group.hear(m, cap(s, 16))


class Mixture:
    """One learned bin."""

    def __init__(self, group, s, c):
        self.group, self.s, self.c, self.side, memory = group, s, c, 1, s.memory
        self.X = memory.inputs(group, s, c)
        terms = self.X[:, None] * group.U
        H = in_order(np.vstack([memory.BIAS, terms[0::2]])) + in_order(terms[1::2])
        self.H = np.clip(H, 0, 8)
        out = in_order(np.vstack([group.B, self.H[:, None] * group.V]))
        self.P = pow2(cap(out[:8], 16))
        self.P = self.P / total(self.P)
        usual = 0.5 * (memory.FAST + memory.SLOW) + 0.15
        spread = usual * pow2(np.clip(out[8:16], -24, 12)) + 0.01
        self.SHARP, self.REACH = 1 / spread, np.minimum(spread + 0.1, usual)
        self.MEANS = memory.F - c + cap(out[16:], 16) * self.REACH

    def edge(self, x, side=None):
        return cap((x - self.MEANS * (side or self.side)) * self.SHARP, 256)

    def part(self, x, y):
        return self.group.decide((x + 1e-6) / (y + 2e-6))

    def decode(self):
        above, below = (total(self.P * tail(self.edge(0.5, side))) + 1e-7 for side in (1, -1))
        chance, found, near, far = min(above + below, 1), 0, -0.5, 0.5
        if self.group.decide(chance):
            self.side = -1 if self.group.decide(below / (above + below)) else 1
            start, span = self.span()
            found = self.side * (start + self.group.plain(span.bit_length() - 1))
            near, far = start - 0.5, start + span - 0.5
        R = self.learn(found, near, far)
        self.s.memory.remember(self.group, cap(self.c + found, 1e15), R, chance, found != 0)
        return found

    def span(self):
        P, start, span = self.P, 1, 2 ** int(self.s.memory.least / 2).bit_length()
        IN, OUT = tail(self.edge(0.5)), tail(self.edge(start + span - 0.5))
        while start <= 2**53 and self.part(total(P * OUT), total(P * IN)):
            start, span = start + span, 2 * span
            IN, OUT = OUT, tail(self.edge(start + span - 0.5))
        mass = max(total(P * (IN - OUT)), 0)
        while span > 1 and mass > 0.0002:
            span //= 2
            MID = tail(self.edge(start + span - 0.5))
            upper = total(P * (MID - OUT))
            if self.part(upper, mass):
                start, mass = start + span, upper
            else:
                OUT, mass = MID, mass - upper
        return start, span

    def learn(self, found, near, far):
        group, P, ZI, ZO = self.group, self.P, self.edge(near), self.edge(far)
        TI, TO = tail(ZI), tail(ZO)
        R = P * np.clip(TI - TO, F32(1e-12), 1)
        mass = total(R)
        R, S, w = R / mass, P / mass, 8 if found == 0 and mass >= 0.97 else 1
        if self.s.memory.age % w:
            return R
        DI, DO = (T * (1 - T) * 2 / (abs(Z) * 0.25 + 1) for T, Z in ((TI, ZI), (TO, ZO)))
        offsets = cap(S * (DI - DO) * (self.SHARP * self.REACH) * self.side, 2) * (0.5 * w)
        G = array((R - P) * w, cap(S * (DO * ZO - DI * ZI), 2) * (-0.7 * w), offsets)
        rate, group.steps = 0.002 * (1 + 1000 / (group.steps + 1000)), group.steps + 1
        A = np.where(self.H > 0, cap(array([total(row * G) for row in group.V]), 4), 0)
        group.V += G * (self.H * rate)[:, None]
        group.B += G * rate
        self.s.memory.BIAS += A * 0.012
        group.U += self.X[:, None] * (A * rate)
        return R


class Stream:
    form = quiet = calm = correction = raw = index = ulps = grid_digits = grid_stride = digits = 0
    last = bound = move = pull = hold = trend = scale = 0.0
    started = signed = noisy = fallen = False
    stride = width = 1

    def __init__(self, kind, share=0.0):
        self.is_counter, self.share, self.thresholds = kind == 2, share, []
        self.mode, self.history, self.memory = "bits", (False,) * 3, Memory()
        self.set_plan(0, b"", 0)

    def set_plan(self, period, model, row):
        self.period, self.model, self.row, self.followed = period, Model(model) if model else None, row, 0
        self.levels, self.stirs, self.replaced = [0.0] * period, [0.0] * period, 0.0
        self.rise = self.level = self.last_rise = self.next_rise = self.stir = self.last_stir = self.hint = (
            0.0
        )

    @property
    def is_asleep(self):
        return self.quiet >= (256 if self.correction else 4)

    @property
    def is_exact_decimal(self):
        return self.bound == self.share == 0 and self.mode == "decimal"

    def reach(self, v):
        if self.share > 0 and math.isfinite(v):
            return max(self.bound, abs(v) * (self.share / (1 - self.share)) / M)
        return self.bound

    def lay_out(self, after_literal):
        mode, size = self.mode, down(float(self.width) * self.stride, self.digits)
        if self.grid_stride and self.bound > 0:
            suits = self.grid_digits != 23 and 2 * up(self.bound, self.grid_digits) / self.grid_stride < 2**20
            self.grid_digits, self.grid_stride = (self.grid_digits, self.grid_stride) if suits else (0, 0)
        self.choose_lattice()
        if after_literal or not self.grid_stride:
            self.index = self.point(self.last) or 0
        new_size = down(float(self.width) * self.stride, self.digits)
        if self.mode != mode or (mode == "decimal" and new_size != size):
            f = 0.0 if self.mode != mode else size / new_size
            self.move, self.pull, self.scale = cap(self.move * f, 2.0**52), 0.0, min(self.scale * f, 2.0**52)
            self.memory.rescale(f)

    def choose_lattice(self):
        self.mode, self.digits, self.stride, self.width = "bits", 0, 1, 1
        if self.share > 0:
            knee = self.bound / self.share if self.bound else down(1.0, min(self.grid_digits, 22))
            self.mode, self.width, self.knee = "logarithmic", 255, clip(knee, 1e-150, 1e150)
            self.density = 128 / log(1 + self.share)
        elif self.grid_stride:
            self.stride = self.grid_stride
            if self.grid_digits != 23:
                self.mode, self.digits = "decimal", self.grid_digits
                self.width = int(2 * M * up(self.bound, self.digits) / self.stride) + 1
        elif self.bound > 0:
            d = next((d for d in range(-22, 23) if up(self.bound, d) >= 100), None)
            if d is not None and abs(up(self.last, d)) < 2**49:
                self.mode, self.digits = "decimal", d
                self.width = 2 * int(min(up(self.bound, d), 2**20) - 0.75) + 1

    def point(self, x):
        if self.mode == "bits":
            return rank(x) if rank(x) > -(2**63) else None
        if self.mode == "decimal":
            place = up(x, self.digits)
        else:
            s = min(abs(x) / self.knee, 1e300)
            place = math.copysign((s if s <= 1 else 1 + log(s)) * self.density, x)
        return nearest(place) if abs(place) < 2**53 else None

    def middle(self, u):
        if self.mode == "bits":
            return ranked(self.index)
        if self.mode == "decimal":
            return ranked(
                rank(down(self.index + (0.0 if self.width % 2 else self.stride / 2), self.digits)) + u
            )
        s = abs(self.index / self.density)
        if self.bound == 0 and s < 0.5:
            return 0.0
        return (s if s <= 1 else exp(min(s - 1, 700))) * (self.knee if self.index >= 0 else -self.knee)

    def at(self, x):
        point = self.point(x) if math.isfinite(x) else None
        if point is None:
            return 0.0
        return cap((float(point) - float(self.index)) / (float(self.width) * self.stride), 1e15)

    def advise(self, time):
        if self.period and self.followed > self.period:
            now, after = self.followed % self.period, (self.followed + 1) % self.period
            x = self.at(self.levels[now])
            self.last_rise, self.rise, self.level = self.rise, single(x - self.at(self.replaced)), single(x)
            self.next_rise = single(self.at(self.levels[after]) - x)
            self.stir = single((self.last_stir + self.stirs[after]) / 4 + self.stirs[now] / 2 + 0.01)
            self.last_stir = single(self.stirs[now])
        if self.model and self.followed:
            self.hint = single(self.at(self.model.predict(self.row, time)))

    def follow(self):
        self.row += 1
        if not self.started:
            return
        if self.period:
            now, r = self.followed % self.period, max(1 / (self.followed // self.period + 1), 0.125)
            self.replaced = self.levels[now]
            self.levels[now] = (1 - r) * self.levels[now] + r * cap(self.last, 1e300)
            self.stirs[now] = (1 - r) * self.stirs[now] + r * (abs(float(self.memory.PAST[1])) + 1e-6)
        if self.model:
            self.model.past = [self.last, *self.model.past[:2048]] if self.followed else [self.last] * 2049
        self.followed += 1


class Group(Decisions):
    ticks = tick = time = power = steps = 0
    latest = unrest = upset = 0.0
    intervals, off_pace, surprised = (0, 0, 0), (False, False), False

    def __init__(self):
        super().__init__()
        self.slots, self.MOVES, self.SURPRISES = [], np.zeros(32, F32), np.zeros(32, F32)
        self.closed_at = []
        """For each tick that was closed, its number and how many of the frame's bits had been used."""

    def hear(self, m, s):
        self.MOVES, self.SURPRISES, self.heard = array(self.MOVES[1:], m), array(self.SURPRISES[1:], s), True

    def change(self, tag, *fields):
        if tag == 0:
            _, self.weights, self.delay = fields
            if self.weights:
                steps = json.loads((WEIGHTS / f"weights-v{self.weights}.json").read_text())["weights"]
                U, V, self.B = np.split(array(steps) / 4096, [1024, 1408])
                self.U, self.V = U.reshape(64, 16), V.reshape(16, 24)
            return
        first, count, *rest = fields
        for slot in range(first, first + count):
            if tag < 3:
                self.slots[slot : slot + 1] = [Stream(*rest) if tag == 1 else None]
            elif tag == 3:
                self.slots[slot].thresholds = rest[0][:8]
            else:
                self.slots[slot].set_plan(*rest)

    @np.errstate(over="ignore")
    def decode(self, frame):
        """Give a row for each tick: its time, and for each slot the view's bits, its bound and `sent`."""
        self.begin(frame)
        length, waited, rows = 0, -1, []
        if self.ask("head"):
            self.ticks, length = self.whole("head"), self.whole("head")
        for change in msgspec.msgpack.decode(unpacked(frame[-length:])) if length else ():
            self.change(*change)
        for _ in range(self.ticks):
            rows.append(self.decode_tick())
            waited += self.surprised or waited >= 0
            if waited == self.delay >= 0:
                self.close()
                self.closed_at.append((self.tick, 8 * self.read + 1 - self.range.bit_length()))
                waited = -1
        self.close()
        if self.range < 2**48 or self.low:
            self.shift()
        assert self.read - 6 == len(frame) - length
        return rows

    def decode_tick(self):
        self.surprised, self.previous, self.previous_bin, readings = False, (0, False), 0, []
        self.decode_time()
        changed = False
        for s in filter(None, self.slots) if self.ask("bounds") else ():
            if changed := self.ask("changed", s.started, changed):
                s.bound = self.latest = self.float("bound") if self.ask("new bound") else self.latest
                s.lay_out(after_literal=False)
        for s in self.slots:
            self.heard = False
            readings.append(self.decode_reading(s) if s else (ABSENT, 0.0, False))
            if not self.heard:
                self.hear(0, 0)
        self.tick += 1
        return self.time, readings

    def decode_time(self):
        (a, b, _), pace = self.intervals, sorted(self.intervals)[1]
        if off := self.ask("time", self.off_pace):
            self.power += self.whole("power")
            pace = wrapped(pace + (-1 if a > pace else 1) * self.whole("offset") * 10**self.power)
        self.time, self.off_pace = wrapped(self.time + pace), (self.off_pace[1], off)
        if self.tick:
            self.intervals = (pace, a, b) if self.tick > 1 else (pace,) * 3

    def decode_reading(self, s):
        if not s.is_asleep:
            s.advise(self.time)
        if 1 <= s.form <= 3:
            usual, situation = (2, min(1 + (s.quiet // 32).bit_length(), 7)) if s.is_asleep else (1, 0)
        else:
            usual, situation = s.form, 8 + min(s.form, 1) + 2 * s.started
        unusual = self.corrected = self.ask("unusual", situation, self.previous[1], s.history)
        s.form = self.tree(("form", usual, self.previous[0]), 3) if unusual else usual
        s.history, self.previous = (*s.history[1:], unusual), (s.form, unusual)
        if s.form == 1:
            self.decode_move(s)
        elif s.form == 2:
            s.quiet += 1
        elif s.form == 3:
            self.decode_literal(s)
        elif s.form == 6 and self.ask("raw"):
            s.raw, self.corrected = wrapped(self.plain(64)), True
        if s.form:
            s.follow()
        view = {0: ABSENT, 4: GAP, 5: STALE, 6: s.raw}.get(s.form, bits_of(s.last))
        return view, s.reach(float_of(view)), bool(self.corrected and s.form)

    def decode_literal(self, s):
        s.last = self.float("value")
        if self.ask("grid", s.started):
            s.grid_digits, s.grid_stride = self.whole("grid digits"), self.whole("grid stride")
        s.started, s.quiet, s.ulps, s.signed = True, 0, 0, s.signed or s.last < 0
        s.lay_out(after_literal=True)
        if s.is_exact_decimal:
            s.ulps = rank(s.last) - rank(down(float(s.index), s.digits))
            s.noisy |= s.ulps != 0

    def decode_move(self, s):
        centre = nearest(cap((s.move if s.trend < 0.8 * s.hold else s.pull) * s.width, 2.0**52))
        found = Mixture(self, s, centre / s.width).decode() if self.weights else self.counted_bin(s)
        points = centre + found * s.width
        m = float(points) / s.width
        s.hold += (abs(m) + 1e-9 - s.hold) / 16
        s.trend += (abs(m - s.move) + 1e-9 - s.trend) / 16
        s.move, s.pull = m, 0.0
        if abs(found) == 1 and s.width > 2:
            s.pull = -found / 4 if (found < 0) != (s.correction < 0) else -found / 8 if s.calm >= 5 else 0.0
        s.correction, s.calm = (found, 0) if found else (s.correction, s.calm + 1)
        self.corrected |= found != 0
        is_noisy = s.noisy and s.is_exact_decimal
        if is_noisy and (points or self.ask("ulps")):
            s.ulps, self.corrected = s.ulps + self.whole("ulps"), True
        s.index = wrapped(s.index + points * s.stride)
        v = self.sided(s, s.middle(s.ulps if is_noisy else 0))
        if v < s.last and not s.is_counter and not s.fallen:
            s.fallen = self.ask("fallen")
        v = s.last if v < s.last and not s.fallen else 0.0 if v < 0 and not s.signed else v
        s.quiet, s.last = s.quiet + 1 if v == s.last else 0, v

    def sided(self, s, middle):
        v, reach = middle, s.reach(middle)
        for t in s.thresholds:
            if reach > 0 and abs(middle - t) <= reach:
                keys = sign(s.last - t), int(clip((middle - t) / reach, -1, 1) * 3 + 3.5)
                side = 0 if self.ask("on", keys) else 1 if self.ask("above", keys) else -1
                self.corrected |= side != keys[0]
                v = v if sign(v - t) == side else t + side / 16 * s.reach(v)
        return v

    def counted_bin(self, s):
        size = int(32 * s.scale).bit_length()
        n, k, keys = (
            max(size - 7, 0),
            0,
            (min(size, 8), 0 if s.calm else sign(s.correction), sign(self.previous_bin)),
        )
        if self.ask("moves", keys):
            negative, k = self.ask("falls", keys), 1
            while k <= 14 and self.ask("further", keys, k):
                k += 1
            k += self.whole("far") if k == 15 else 0
            k = -k if negative else k
        self.previous_bin = found = k * 2**n + self.plain(n) - 2**n // 2
        s.scale += (min(abs(found), 2**52) - s.scale) / 8
        return found


def decode_file(data):
    """Give each stream's rows, by name: the time, the view's bits, the bound and `sent`."""
    file, streams = Reader(data[4:-4]), {}
    for _ in range(file.varint()):
        part = file.take(file.varint())
        read, group, rows = Reader(part[1:-4]), Group(), []
        _, _, count = read.varint(), read.varint(), read.varint()
        names = unpacked(read.take(read.varint())).split(b"\xff")[:count]
        while read.at < len(read.data):
            rows += group.decode(read.take(read.varint()))
        views = b"".join(struct.pack("<q", view) for _, readings in rows for view, *_ in readings)
        assert zlib.crc32(views).to_bytes(4, "little") == part[-4:]
        for slot, name in enumerate(names):
            streams[name.decode()] = [(time, *row[slot]) for time, row in rows if row[slot][0] != ABSENT]
    return streams

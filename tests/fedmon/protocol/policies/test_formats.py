"""The codecs are what docs/internals/codecs.md says, and what earlier versions wrote still reads."""

import gzip
import json
import re
from collections import defaultdict
from itertools import chain, repeat
from pathlib import Path

import numpy as np
import pytest

from fedmon.protocol import Decoder, Encoder, NodePlan, decode_wire
from fedmon.protocol.policies.base import Readings, Setup
from fedmon.protocol.policies.registry import make_receiver, make_sender
from fedmon.protocol.wire.numbers import from_number
from fedmon.protocol.wire.words import each_update, join_updates
from fedmon.series import Clock

ROOT = Path(__file__).parents[4]
FORMATS = ROOT / "tests" / "formats" / "policies"
PAGE = (ROOT / "docs/internals/codecs.md").read_text(encoding="utf-8")
VECTORS = [
    tuple(map(json.loads, row)) for row in re.findall(r"^\| (\d) \| `(\[.*\])` \| `(.*)` \|$", PAGE, re.M)
]

STORED = {
    "readings": {"policy": "fedamon:alpha=0.2,window=20,start=0"},
    "parameters": {"policy": "fedamon:updates=parameters,pool=last+pla-3,start=0"},
    "admin": {"policy": "admin", "plan": NodePlan(periods=(40,))},
    "delay": {"max_delay": 32},
    "guests": {"policy": "auto:pool=last+pla-3"},
}
ROWS = np.arange(600)
READINGS = 9.0 * (ROWS % 40 < 7) + abs(ROWS % 40 - 20) + ROWS * 37 % 11 / 20 + (ROWS > 450) * 3


def test_every_codec_has_a_vector():
    assert {codec for codec, _, _ in VECTORS} == {2, 3, 4, 5, 6}


@pytest.mark.parametrize(("codec", "updates", "view"), VECTORS)
def test_the_documented_vectors(codec, updates, view):
    sizes, words = np.array(list(map(len, updates))), np.array(list(chain(*updates)))
    bounds = np.full(len(view), 0.5)
    assert make_receiver(codec, Clock(), ()).feed(sizes, words, ROWS[: len(view)], bounds).tolist() == view


def test_stored_streams_decode():
    streams = list(decode_wire((FORMATS / "v1.bin").read_bytes()))
    assert [stream.name for stream in streams] == list(STORED)
    for stream in streams:
        assert np.mean(abs(stream.view.values - READINGS) <= 0.5) >= (1 if stream.guaranteed else 0.9)


class DocumentedDelay:
    """Codec 4, from its description alone."""

    STEP = (1 / 4, 1 / 2, 1, 3 / 2, 2047 / 1024, 1 / 2, 1 / 2, 1, None)
    TURN = (0, 0, 0, 0, 0, 1 / 4096, 1 / 64, 1 / 8, 0)

    def __init__(self):
        zeros = {"new_profile": 63, "new_mode": 3, "new_lag": 15, "exact": 31, "spike": 3}
        zeros |= {("move", "zero"): 15, ("spike", "zero"): 15}
        self.weights = defaultdict(lambda: [1, 1], {name: [count, 1] for name, count in zeros.items()})
        self.mode = self.lag = 1
        self.slope = self.sign = self.form = self.digits = 0
        self.profile, self.bases, self.views = [0], [0] * 32, []

    def bit(self, context=None):
        weights = self.weights[context] if context else [1, 1]
        split = self.low + (self.high - self.low + 1) * weights[0] // sum(weights)
        bit = int(self.value >= split)
        self.low, self.high = (split, self.high) if bit else (self.low, split - 1)
        weights[bit] += 2
        if sum(weights) > 255:
            weights[:] = [(weight + 1) // 2 for weight in weights]
        while self.high < 2**31 or self.low >= 2**31 or (self.low >= 2**30 and self.high < 3 * 2**30):
            floor = 0 if self.high < 2**31 else 2**31 if self.low >= 2**31 else 2**30
            self.low, self.high = 2 * (self.low - floor), 2 * (self.high - floor) + 1
            self.value = 2 * (self.value - floor) + next(self.input)
        return bit

    def count(self, name):
        length, count = 0, 1
        while length < 63 and self.bit((name, "length", min(length, 7))):
            length += 1
        for place in range(length):
            count = 2 * count + self.bit(None if place else (name, "top", min(length, 7)))
        return count

    def signed(self, name, hint=0):
        return 0 if self.bit((name, "zero")) else (1 - 2 * self.bit((name, hint))) * self.count(name)

    def pass_until(self, readings):
        while len(self.views) < readings:
            self.term = self.profile[len(self.views) % len(self.profile)]
            self.bases.append(self.bases[-self.lag] + self.slope)
            self.views.append(self.bases[-1] + self.term)

    def update(self, row, words, bound):
        self.pass_until(row)
        zigzags = [2 * word if word >= 0 else -2 * word - 1 for word in words]
        self.input = chain((form >> place & 1 for form in zigzags for place in range(63)), repeat(0))
        self.low, self.high = 0, 2**32 - 1
        self.value = sum(next(self.input) << place for place in range(31, -1, -1))
        if self.bit("new_profile"):
            self.profile, total, change = [], 0, 0
            for _ in range(self.count("period")):
                total += (change := self.signed("term", np.sign(change)))
                self.profile.append(total * (0.5 * bound))
        self.mode = self.count("mode") - 1 if self.bit("new_mode") else self.mode
        self.lag = self.count("lag") if self.bit("new_lag") else self.lag
        self.slope = self.slope if self.TURN[self.mode] else 0
        self.event(row, bound)
        more = "more_after_first"
        while self.bit(more):
            row, more = row + self.count("distance"), "more"
            self.event(row, bound)

    def event(self, row, bound):
        self.pass_until(row + 1)
        step, turn = self.STEP[self.mode], self.TURN[self.mode]
        if self.mode == 8 or self.bit("exact"):
            self.form += self.signed("form")
            self.digits = (self.digits + self.signed("digits") + 2**63) % 2**64 - 2**63
            self.views[-1] = from_number(self.form, self.digits)
            self.bases[-1], self.slope = self.views[-1] - self.term, 0
        elif self.bit("spike"):
            self.views[-1] = self.bases[-1] + self.signed("spike") * (step * bound) + self.term
        else:
            steps = self.signed("move", self.sign)
            self.sign = np.sign(steps)
            self.bases[-1] += steps * (step * bound)
            self.views[-1] = self.bases[-1] + self.term
            self.slope += self.signed("turn", self.sign) * (turn * bound) if turn else 0


@pytest.mark.parametrize("bound", [0.0, 0.05, 0.5])
def test_a_decoder_written_from_the_page_reads_blocks(bound):
    noise = np.random.default_rng(0).normal(size=400)
    parts = [READINGS, noise, 0.3 * ROWS, 5.0 * (ROWS % 3), [1e300, 1 / 3, -1 / 3], np.cumsum(noise) / 9]
    values = np.concatenate(parts)
    rows, sender = np.arange(len(values)), make_sender("auto", Setup(Clock(), NodePlan(), max_delay=32))
    readings = Readings(values, rows, np.full(len(values), bound), rows == 0)
    sizes, words, views = join_updates([sender.feed(readings), sender.settle()])
    decoder = DocumentedDelay()
    for row, update in each_update(sizes, words):
        decoder.update(row, update.tolist(), bound)
    decoder.pass_until(len(values))
    assert decoder.views == views.tolist()


@pytest.mark.parametrize("name", STORED)
def test_stored_snapshots_carry_on(name):
    """Both were taken after 300 readings and a heartbeat."""
    encoder, decoder = (
        end.restore(gzip.decompress((FORMATS / f"v1-{name}.{end.__name__.lower()}.gz").read_bytes()))
        for end in (Encoder, Decoder)
    )
    view = decoder.feed(encoder.feed(READINGS[300:]) + encoder.close())
    assert np.mean(abs(view.values - READINGS[300:]) <= 0.5) >= (1 if decoder.guaranteed else 0.8)

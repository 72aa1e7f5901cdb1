"""docs/internals/compact.md is enough to read a group, stored groups stay readable, and damage is refused."""

import contextlib
import hashlib
import json
import re
from pathlib import Path

import msgspec
import numpy as np
import pytest

from fedmon.core.errors import WireError
from fedmon.protocol import GroupDecoder, GroupEncoder, decode_wire, pack_wire, unpack_wire
from fedmon.protocol.policies.compact import group as group_module
from fedmon.protocol.policies.compact.learned.weights import weights_file
from fedmon.protocol.policies.compact.names import compress
from tests.fedmon.protocol.policies.compact import reference
from tests.fedmon.protocol.policies.compact.examples import bits, group, tables

ROOT = Path(__file__).resolve().parents[5]
STORED = ROOT / "tests/formats/compact"


def rows_of(decoded):
    columns = bits(decoded.views).tolist(), decoded.bounds.tolist(), decoded.sent.tolist()
    ticks = [list(zip(*tick, strict=True)) for tick in zip(*columns, strict=True)]
    return list(zip(decoded.times.tolist(), ticks, strict=True))


def streams_of(wire):
    return {
        name: list(zip(*(c.tolist() for c in (v.times, bits(v.values), v.bounds, v.sent)), strict=True))
        for name, _, v, *_ in decode_wire(wire)
    }


def frames_of(seed, ticks=120, streams=5, **settings):
    """Three frames, with a stream that leaves before the second and one that joins before the third."""
    encoder, times, columns = group(seed, ticks, streams, **settings)
    values, bounds = tables(columns)
    for part, rows in enumerate(np.array_split(np.arange(ticks), [ticks // 2, 2 * ticks // 3])):
        if part:
            encoder.leave(1) if part == 1 else encoder.join("gauge", 0.02)
        yield encoder.encode(times[rows], values[rows], bounds[rows]).frame


@pytest.mark.parametrize(("learned", "seeds"), [(True, range(8)), (False, range(8, 40))])
def test_a_decoder_written_from_the_manual_agrees_to_the_bit(learned, seeds):
    for seed in seeds:
        ours, theirs = GroupDecoder(), reference.Group()
        for frame in frames_of(seed, learned=learned, max_delay=[None, 0, 3][seed % 3]):
            assert theirs.decode(frame) == rows_of(ours.decode(frame)), seed


def test_the_manuals_vector():
    manual = (ROOT / "docs/internals/compact.md").read_text("utf-8")
    frame = bytes.fromhex(re.search(r"^bytes +(.+)$", manual, re.MULTILINE)[1])
    decoded = GroupDecoder().decode(frame)
    for slot, line in enumerate(re.findall(r"^slot \d +(.+)$", manual, re.MULTILINE)):
        expected = [(int(t), float(v), bool(sent)) for t, v, sent in re.findall(r"(\d+):([^ *]+)(\*?)", line)]
        assert (
            list(zip(decoded.times, decoded.views[:, slot], decoded.sent[:, slot], strict=True)) == expected
        )
    assert slot == 1 and reference.Group().decode(frame) == rows_of(decoded)


def test_version_1_and_its_weights():
    wire, expected = (STORED / "v1.bin").read_bytes(), json.loads((STORED / "v1.json").read_text())
    views = {name: [tuple(row) for row in rows] for name, rows in expected["views"].items()}
    assert streams_of(wire) == views == reference.decode_file(wire)
    assert hashlib.sha256(weights_file(1).read_bytes()).hexdigest() == expected["weights"]


@pytest.mark.parametrize("delay", [0, 4])
def test_a_tick_can_be_decoded_before_later_readings_are_known(delay):
    """Two futures share all bits up to a close, which comes within the delay of each surprise."""
    values = np.cumsum(np.random.default_rng(0).normal(size=(2, 100, 3)), axis=1)
    values[1, :50] = values[0, :50]
    frames = []
    for future in values:
        encoder = GroupEncoder(max_delay=delay)
        encoder.join(), encoder.join(), encoder.join()
        frames.append(encoder.encode(np.arange(100), future, 0.2).frame)
    theirs = reference.Group()
    theirs.decode(frames[0])
    tick, used = max(each for each in theirs.closed_at if each[0] <= 50)
    first, second = (np.unpackbits(np.frombuffer(frame, np.uint8)) for frame in frames)
    assert tick >= 50 - delay and (first[:used] == second[:used]).all()
    assert (first[: used + 100] != second[: used + 100]).any()


def damaged(random, data):
    data, at = bytearray(data), random.integers(len(data))
    way = random.integers(4)
    if way == 0:
        data[at] ^= 1 << random.integers(8)
    else:
        data[at : [at + 4, at, len(data)][way - 1]] = random.bytes(random.integers(way < 3, 9))
    return bytes(data)


@pytest.mark.parametrize("seeds", [range(20)])
def test_a_damaged_frame_raises_only_wire_errors_and_leaves_the_state_finite(seeds):
    random, refused = np.random.default_rng(seeds[0]), 0
    for seed in seeds:
        frames = list(frames_of(seed, learned=seed % 4 > 0, max_delay=[None, 0][seed % 2]))
        for _ in range(60):
            decoder, place = GroupDecoder(max_streams=64), random.integers(len(frames))
            try:
                for at, frame in enumerate(frames):
                    decoder.decode(damaged(random, frame) if at == place else frame, limit=10_000)
            except WireError:
                refused += 1
                with pytest.raises(WireError):
                    decoder.decode(frames[-1])
            assert np.isfinite(decoder._state.group["weights"]).all()
    assert refused > 50 * len(seeds)


def test_a_damaged_group_never_gives_other_views():
    """The file's own checksum is made right, so that the damage reaches the group's decoder."""
    random, wire = np.random.default_rng(0), (STORED / "v1.bin").read_bytes()
    (part,) = unpack_wire(wire)
    expected = sorted([row[1] for row in rows] for rows in streams_of(wire).values())
    for _ in range(1000):
        with contextlib.suppress(WireError):
            found = streams_of(pack_wire([damaged(random, part)]))
            assert sorted([row[1] for row in rows] for rows in found.values()) == expected


OPEN, JOIN = [0, 1, 1, -1], [1, 0, 2, 1]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ([JOIN], "not read from the first"),
        ([OPEN, OPEN], "not read from the first"),
        ([[0, 2, 1, -1]], "version 2"),
        ([[0, 1, 9, -1]], "newer fedmon"),
        ([OPEN, [1, 0, 2**18, 1]], "may have"),
        ([OPEN, [1, 1, 1, 1]], "not free"),
        ([OPEN, JOIN, JOIN], "not free"),
        ([OPEN, [1, 0, 1, 7]], "damaged"),
        ([OPEN, [1, 0, 1, 1, float("nan")]], "damaged"),
        ([OPEN, JOIN, [2, 1, 2]], "is free"),
        ([OPEN, JOIN, [3, 0, 1, [float("inf")]]], "thresholds"),
        ([OPEN, JOIN, [4, 0, 1, 2**20, b"", 0]], "damaged"),
        ([OPEN, JOIN, [4, 0, 1, 0, b"\xff" * 9, 0]], "damaged|cut off"),
        ([OPEN, [1, 0, 5000, 1], [4, 0, 5000, 16384, b"", 0]], "plans would take"),
        ([OPEN, *[[1, 0, 2**17, 1], [2, 0, 2**17]] * 500], "too many"),
    ],
)
def test_changes_that_make_no_sense_are_refused(monkeypatch, changes, cause):
    monkeypatch.setattr(
        group_module.members, "pack_changes", lambda _: compress(msgspec.msgpack.encode(changes))
    )
    frame = GroupEncoder().encode([], np.empty((0, 0)), 0).frame
    with pytest.raises(WireError, match=cause):
        GroupDecoder().decode(frame)

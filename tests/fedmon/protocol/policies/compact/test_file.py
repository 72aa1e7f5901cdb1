import numpy as np
import pytest

from fedmon.core.errors import InputError, WireError
from fedmon.core.metadata import Metadata
from fedmon.core.stream import Clock, Stream
from fedmon.protocol.policies.compact import file
from fedmon.protocol.policies.compact.cost import bytes_cost
from fedmon.protocol.policies.compact.file import FileMember, decode_group, encode_group
from fedmon.protocol.policies.compact.table import form_groups

CLOCK = Clock("ms", 0, utc=True)


def walk(name, times, seed=0, clock=CLOCK, metadata=None):
    values = np.cumsum(np.random.default_rng(seed).normal(size=len(times)))
    return Stream(name, np.array(times, np.int64), values, clock, metadata)


def test_a_group_comes_back_whole_over_several_frames(monkeypatch):
    monkeypatch.setattr(file, "_FRAME_READINGS", 100)
    streams = [
        walk("a", range(200)),
        walk("b", [3, 3, 3, 50, 199, 199, 400], 1, metadata=Metadata.of("b", unit="volts", host="h")),
        walk("door", range(0, 200, 2), 2, metadata=Metadata.of("door", kind="state")),
        walk("empty", []),
    ]
    streams[0].values[20:30] = np.nan
    members = [
        FileMember(streams[0], np.repeat([0.5, 0.1], 100)),
        *(FileMember(each, 0.5) for each in streams[1:]),
    ]
    decoded = decode_group(encode_group(members))
    for member, (name, clock, metadata, view) in zip(members, decoded, strict=True):
        stream = member.stream
        assert (name, clock, metadata) == (stream.name, CLOCK, stream.described)
        assert (view.times == stream.times).all()
        assert (view.bounds == (0 if name == "door" else member.bounds)).all()
        assert ((abs(view.values - stream.values) <= view.bounds) == ~np.isnan(stream.values)).all()


def test_a_delay_saves_bytes_and_leaves_the_view_alone():
    members = [FileMember(walk(f"s{n}", range(1000), n), 0.5) for n in range(3)]
    prompt, late = encode_group(members), encode_group(members, 32)
    assert len(late) < len(prompt)
    assert (decode_group(late)[2].view.values == decode_group(prompt)[2].view.values).all()


def test_streams_are_grouped_by_clock_and_times():
    streams = [
        walk("a", range(100)),
        walk("other times", range(1000, 1100)),
        walk("other clock", range(100), clock=Clock()),
        walk("late", range(30, 110)),
    ]
    assert form_groups(streams) == [[0, 3], [1], [2]]
    with pytest.raises(InputError, match="one clock"):
        encode_group([FileMember(stream, 1.0) for stream in streams])


def test_a_group_beyond_the_limit_is_refused():
    with pytest.raises(WireError, match="limit"):
        decode_group(encode_group([FileMember(walk("a", range(100)), 1.0)]), limit=99)


def test_the_cost_counts_only_the_later_rows():
    stream = walk("a", range(4000))
    assert bytes_cost(stream, 0.1, start=2000) == pytest.approx(bytes_cost(stream, 0.1) / 2, rel=0.1)

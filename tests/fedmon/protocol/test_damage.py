"""Damaged or hostile bytes give a `WireError`: no crash, no hang, no huge allocation, no wrong view."""

import contextlib
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fedmon.core.errors import WireError
from fedmon.core.varints import varint
from fedmon.models.features import Column, FeatureKind
from fedmon.models.packing import pack_model
from fedmon.models.portable import PortableModel
from fedmon.models.regressors import Regressor
from fedmon.protocol import Decoder, decode_wire, pack_wire
from fedmon.protocol.policies.auto.tuned_model import to_words
from tests.fedmon.protocol.examples import encode, eventful, stream_of, wave

# Codec 1, no name, steps; then a bound of 1.
START = bytes.fromhex("f10100000100060002")


def update(*words):
    head = varint(len(words)) if len(words) < 4 else b"\x04" + varint(len(words))
    return head + b"".join(varint(((word << 1) ^ (word >> 63)) % 2**64) for word in words)


@pytest.fixture(scope="module")
def streams():
    stream, plan = wave(200)
    return [
        encode(eventful(600), 0.5)[0],
        encode(stream, 0.5, plan)[0],
        encode(eventful(100), "5%", None, "deadband")[0],
    ]


def decode_whole(data):
    decoder = Decoder()
    decoder.feed(data, limit=100_000)
    decoder.finish()


def test_every_cut_and_every_changed_byte_of_a_file_is_found_before_any_view(streams):
    wire = pack_wire(streams)
    assert len(list(decode_wire(wire))) == 3
    for at in range(len(wire)):
        changed = wire[:at] + bytes([wire[at] ^ 1 << at % 8]) + wire[at + 1 :]
        for damaged in (wire[:at], changed):
            with pytest.raises(WireError, match=r"^out/wire\.bin: "):
                decode_wire(damaged, "out/wire.bin")
    with pytest.raises(WireError, match="damaged"):
        decode_wire(wire + b"\0")


def test_fedamons_options_cannot_claim_any_length():
    start = START[:1] + b"\x02" + START[2:]
    with pytest.raises(WireError, match="options are damaged"):
        Decoder().feed(start + update(100, 150, 2**63 - 1, 0, 0))


def test_errors_say_what_is_wrong(streams):
    wire = pack_wire(streams)
    cases = {
        "it is empty": b"",
        "not a fedmon wire file": b"time,value",
        "cut off": wire[:-9],
        "version 2": b"FMW\x02" + wire[4:],
        "stream 'node', by reading .* no end mark": pack_wire([streams[0][:-3]]),
        "bytes follow the end": pack_wire([streams[0] + b"\0"]),
    }
    for cause, damaged in cases.items():
        with pytest.raises(WireError, match=cause):
            list(decode_wire(damaged))


def test_a_stream_without_the_file_around_it_finds_damage_too(streams):
    random = np.random.default_rng(0)
    for data in streams:
        for _ in range(1500):
            at, removed = random.integers(len(data)), random.integers(3)
            damaged = data[:at] + random.bytes(random.integers(4)) + data[at + removed :]
            if damaged != data:
                with pytest.raises(WireError):
                    decode_whole(damaged)


words = st.integers(-4, 4) | st.integers(-(2**63), 2**63 - 1)


@settings(max_examples=300)
@given(st.lists(st.lists(words, min_size=1, max_size=9).map(lambda w: update(*w)) | st.binary(max_size=3)))
def test_well_formed_nonsense_gives_finite_values_or_an_error(records):
    decoder = Decoder()
    with contextlib.suppress(WireError):
        view = decoder.feed(START + b"".join(records))
        assert len(view) <= 16_384 and not np.isinf(view.values).any()
        decoder.peek(3)


@pytest.mark.parametrize(
    "records",
    [
        varint(8 * 2**59 + 1) + b"\0",  # an endless silence
        (varint(8 * 10_000 + 5) + b"\0") * 2,  # a silence with no check in it
        b"\x04" + varint(2**40),  # an endless update
        b"\x01" + b"\xff" * 11,
        update(1, 2, 0, 0),  # a profile that never came
        update(2, 2, 0, 0),  # and a model
        update(1, 2, 0, 0, *[1] * 20_000),
        update(2, 2, 0, 0, 0, 2**40, 1),
        update(0, 3),
        update(1, 4 * 25 + 2),  # an unknown form of number
        bytes.fromhex("060001") + update(1),  # a negative bound
        update(1) + bytes.fromhex("0509") + update(1),  # time runs backward
    ],
    ids=range(12),
)
def test_hostile_records(records):
    decoder = Decoder()
    for data in (START + records, b""):
        with pytest.raises(WireError):
            decoder.feed(data)


def test_a_model_too_costly_to_run_is_refused():
    model = PortableModel("lasso", (Column(FeatureKind.MEAN, 2048),) * 9, Regressor(0.0, (0.1,) * 9))
    with pytest.raises(WireError, match="too large"):
        Decoder().feed(START + update(2, 2, 0, 0, 0, *to_words(pack_model(model)).tolist()))


def test_a_caller_can_limit_the_readings():
    data = encode(stream_of(np.zeros(100_000)), 1)[0]
    with pytest.raises(WireError, match="more readings"):
        list(decode_wire(pack_wire([data]), limit=99_999))


def test_ends_that_compute_different_views_are_exposed():
    def ending_with(view):
        body = START + update(5)
        return body + b"\x07" + varint(2 * (zlib.crc32(body + np.float64(view).tobytes()) % 2**27) + 1)

    decode_whole(ending_with(5.0))
    with pytest.raises(WireError, match="two ends differ"):
        decode_whole(ending_with(np.nextafter(5.0, 6)))

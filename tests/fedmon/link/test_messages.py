import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedmon.detect.events import Event
from fedmon.link import messages, records
from fedmon.link.codec import LinkError
from fedmon.link.messages import Ack, Again, Command, Frame, Hello, ResyncRequest
from fedmon.link.records import FRAME_BYTES, DetectedEvent, Pace, Wire


@pytest.mark.parametrize(
    ("message", "data"),
    [
        (Frame(300, 1, b"\x01\x03x"), b"\x81\xac\x02\x01\x03x"),
        (Ack(5), b"\x01\x05"),
        (
            Ack(5, [ResyncRequest(1, 2, 3)], [Command(9, "agent", {})]),
            b'["ack",5,[[1,2,3,null,""]],[[9,"agent",{}]]]',
        ),
        (
            Hello(1, "id", "host", "", 7, 0, 0, 1, ["groups"]),
            b'["hello",1,"id","host","",7,0,0,1,["groups"]]',
        ),
        (Again(), b'["again"]'),
    ],
)
def test_messages_have_the_documented_bytes(message, data):
    assert (messages.encode(message), messages.decode(data)) == (data, message)


def test_an_event_has_the_documented_bytes():
    found = DetectedEvent.of(Event("a", 599, "shift", 580, 20.59, 20.741901212, -2.2712))
    assert found == DetectedEvent("shift", 599, 580, 1, -2.27, 20.59, 20.7419)
    assert list(records.pack([(1, found)])) == [bytes.fromhex("012f 04ae092602 c50303 962003 f6a81907")]


TIMES, NUMBERS = st.integers(-(2**63), 2**63 - 1), st.floats(allow_nan=False, allow_infinity=False)


@given(TIMES, TIMES, NUMBERS, NUMBERS, NUMBERS)
def test_any_event_reads_back_with_its_exact_value(time, since, value, expected, size):
    events = Event("a", time, "gap", since), Event("a", time, "increase", since, value, expected, size)
    sent = [(1, DetectedEvent.of(event)) for event in events]
    assert records.unpack(*records.pack(sent)) == sent
    assert sent[1][1].value == value
    assert abs(sent[1][1].expected - expected) <= abs(value - expected) / 1000


def test_what_a_later_version_adds_is_passed_over():
    assert messages.decode(b'["novelty",1]') is None
    assert messages.decode(b'["again","why"]') == Again()


def test_a_long_wire_is_cut_into_frames_and_only_its_end_is_checked():
    wire = bytes(range(256)) * 300
    payloads = list(records.pack([(1, Wire(wire, True)), (200, Pace(0.5))]))
    *pieces, note = [record for payload in payloads for record in records.unpack(payload)]
    assert max(map(len, payloads)) < 2 * FRAME_BYTES + 16
    assert b"".join(piece.data for _, piece in pieces) == wire
    assert ([piece.checked for _, piece in pieces], note) == ([False, False, True], (200, Pace(0.5)))


@pytest.mark.parametrize(
    "data",
    [b"", b"\x80", b"{}", b'["welcome",1]', b'["welcome",1,"2",3]', b'["trouble","\\ud800"]', b"[" * 10**5],
)
def test_damage_is_a_link_error(data):
    with pytest.raises(LinkError):
        messages.decode(data)


@given(st.binary(max_size=30))
def test_any_payload_unpacks_or_is_a_link_error(payload):
    try:
        unpacked = records.unpack(payload)
    except LinkError:
        return
    assert sum(len(content.data) for _, content in unpacked if isinstance(content, Wire)) <= len(payload)

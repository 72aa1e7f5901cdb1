"""The stored formats stay readable, and docs/internals/wire.md is enough to read the wire."""

import json
import re
from pathlib import Path

import pytest

from fedmon.core.errors import InputError
from fedmon.protocol import Decoder, Encoder, ErrorBound, NodePlan, Plan, View, decode_wire, learn_plan
from tests.fedmon.protocol import reference
from tests.fedmon.protocol.examples import assert_promise_kept, encode, eventful, rows_of, wave

ROOT = Path(__file__).resolve().parents[3]
FORMATS = ROOT / "tests" / "formats"
VECTORS = re.findall(
    r"^bytes +(.+)\nbound +(.+)\nview +(.+)$",
    (ROOT / "docs/internals/wire.md").read_text("utf-8"),
    re.MULTILINE,
)


def test_the_manual_has_its_vectors():
    assert len(VECTORS) == 5


@pytest.mark.parametrize(("octets", "bound", "view"), VECTORS, ids=range(len(VECTORS)))
def test_the_manuals_vectors(octets, bound, view):
    expected = [
        (int(time), None if value == "gap" else float(value), float(bound), bool(sent))
        for time, value, sent in re.findall(r"(\d+):([^ *]+)(\*?)", view)
    ]
    assert rows_of(Decoder().feed(bytes.fromhex(octets))) == expected
    assert reference.decode_stream(bytes.fromhex(octets))[1] == expected


@pytest.mark.parametrize("error_bound", [0.1, 0.5, "5%"])
def test_a_decoder_written_from_the_manual_agrees_to_the_bit(error_bound):
    for stream, plan in ((eventful(), None), wave(400)):
        data = encode(stream, error_bound, plan)[0]
        assert reference.decode_stream(data) == (stream.name, rows_of(Decoder().feed(data)))


def test_wire_version_1():
    wire = (FORMATS / "wire" / "v1.bin").read_bytes()
    expected = json.loads((FORMATS / "wire" / "v1.json").read_text())
    expected = [(name, [tuple(row) for row in rows]) for name, rows in expected.items()]
    assert [(stream.name, rows_of(stream.view)) for stream in decode_wire(wire)] == expected
    assert reference.decode_file(wire) == expected


def test_snapshots_version_1():
    """Both were taken after 100 readings of `wave`, and a heartbeat."""
    encoder = Encoder.restore((FORMATS / "encoder" / "v1.bin").read_bytes())
    decoder = Decoder.restore((FORMATS / "decoder" / "v1.bin").read_bytes())
    rest = wave(300)[0][100:]
    view = View.join(decoder.pieces(encoder.feed(rest.values, rest.times) + encoder.close()))
    assert decoder.ended and decoder.model == "tuned model"
    assert abs(view.values - rest.values).max() <= 0.5


def test_plan_version_1():
    plan = Plan.load(FORMATS / "plan" / "v1.json")
    stream, tuned = wave(100)
    assert plan.error_bound == ErrorBound(0.05, True, 500)
    assert plan.for_node("wave") == tuned
    assert plan.for_node("cycle").rule_settings == {"damping": 16}
    assert plan.for_node("cycle").head_starts == {"usual_level": 12.5}
    assert plan.for_node("stranger") == NodePlan()
    assert_promise_kept(stream, encode(stream, 0.5, plan.for_node("cycle"))[0])


def test_a_plan_comes_back_as_it_was_saved(tmp_path):
    plan = Plan(
        ErrorBound(0.5), {"a": wave(1)[1], "b": learn_plan(eventful()[600:1200], 0.5, [6.0]), "": NodePlan()}
    )
    plan.save(tmp_path / "plan.json")
    assert Plan.load(tmp_path / "plan.json") == plan


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"version":1', '"version":9'),
        ('"profile"', '"other"'),
        ('"view"', '"air"'),
        ("20.0", "-1"),
        ("{", "["),
    ],
)
def test_a_damaged_plan_is_refused_by_name(old, new):
    text = Plan(ErrorBound(0.5), {"a": wave(1)[1]}).to_bytes().decode()
    with pytest.raises(InputError, match=r"^out/plan\.json: "):
        Plan.from_bytes(text.replace(old, new, 1), "out/plan.json")

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from client.agent.sources.formats import samples as sample_module
from client.agent.sources.formats.remote_write import RemoteWriteDecoder
from client.agent.sources.formats.samples import Cache, Naming
from fedmon.core.errors import InputError
from fedmon.core.markers import STALE_BITS, is_stale
from fedmon.core.varints import varint


def field(number, content):
    """Written by hand from the specification, so that the decoder's schema is checked too."""
    return bytes([number << 3 | 2]) + varint(len(content)) + content


def series(labels, *samples, more=b""):
    pairs = b"".join(field(1, field(1, name) + field(2, value)) for name, value in labels)
    points = b"".join(field(2, b"\x09" + value + b"\x10" + varint(time)) for time, value in samples)
    return field(1, pairs + points + more)


def family(name, type_number, unit=b""):
    return field(3, bytes([8, type_number]) + field(2, name) + field(5, unit))


ONE = struct.pack("<d", 1.0)


def test_labels_times_and_the_staleness_marker():
    labels = [(b"__name__", b"up"), (b"empty", b""), (b"job", 'a"\n\\ü'.encode())]
    body = series(
        labels, (1001, ONE), (2002, struct.pack("<q", STALE_BITS)), more=field(3, b"") + field(4, b"")
    )
    samples = RemoteWriteDecoder(Naming("x/", {"site": "b"})).decode(body)
    name, metadata = samples.series[0]
    assert name == 'x/up{job="a\\"\\n\\\\ü",site="b"}'
    assert (metadata.metric, metadata.kind) == ("up", "state")
    assert metadata.labels == (("job", 'a"\n\\ü'), ("site", "b"))
    assert (samples.times, is_stale(samples.values).tolist()) == ([1001, 2002], [False, True])
    assert samples.left_out == {"exemplars": 1, "native histograms": 1}


def test_types_that_come_later_correct_the_guess():
    decoder = RemoteWriteDecoder(Naming())
    body = b"".join(
        series([(b"__name__", name)], (1, ONE)) for name in (b"forks", b"disks_total", b"wait_sum")
    )
    assert [each.metadata.kind for each in decoder.decode(body).series] == ["gauge", "counter", "counter"]
    types = family(b"forks", 1) + family(b"disks_total", 2) + family(b"wait", 3)
    assert {name: found.kind for name, found in decoder.decode(types).described_again.items()} == {
        "forks": "counter",
        "disks_total": "gauge",
    }
    assert decoder.decode(types).described_again == {}
    assert [each.metadata.kind for each in decoder.decode(body).series] == ["counter", "gauge", "counter"]


@pytest.mark.parametrize(
    ("labels", "reason"),
    [
        ([(b"job", b"a")], "no __name__"),
        ([(b"__name__", b"a"), (b"b", b"1"), (b"b", b"2")], "twice"),
        ([(b"__name__", b"a"), (b"b", b"\xff")], "UTF-8"),
        ([(b"__name__", b"a"), (b"b", b"c" * 100_000)], "characters"),
    ],
)
def test_a_bad_series_costs_only_itself(labels, reason):
    body = series(labels, (1, ONE)) + series([(b"__name__", b"good")], (1, ONE))
    samples = RemoteWriteDecoder(Naming()).decode(body)
    assert [each.name for each in samples.series] == ["good"]
    assert reason in samples.errors[0]


def test_long_labels_are_kept_whole_under_names_that_differ():
    body = b"".join(
        series([(b"__name__", b"a"), (b"b", b"c" * 2000 + end)], (1, ONE)) for end in (b"1", b"2")
    )
    one, other = RemoteWriteDecoder(Naming()).decode(body).series
    assert one.name != other.name and len(one.name) == 1024
    assert one.metadata.labels == (("b", "c" * 2000 + "1"),)


@given(st.integers(0, 60), st.binary(max_size=4))
def test_damage_is_an_input_error_at_worst(place, junk):
    body = series([(b"__name__", b"a"), (b"job", b"b")], (1, ONE)) + family(b"a", 1, b"bytes")
    try:
        samples = RemoteWriteDecoder(Naming()).decode(body[:place] + junk + body[place + 1 :])
    except InputError:
        return
    assert len(samples.series) == len(samples.times) == len(samples.values)


def test_the_cache_keeps_what_is_used_and_forgets_what_has_gone(monkeypatch):
    monkeypatch.setattr(sample_module, "_FORGET_SECONDS", -1)
    made = []
    cache = Cache(made.append)
    for pod in ("a", "b", "c", "a"):
        cache.age()
        cache["steady"], cache[pod]
    assert made == ["steady", "a", "b", "c", "a"]

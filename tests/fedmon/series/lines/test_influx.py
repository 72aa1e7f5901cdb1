import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedmon.core.errors import InputError
from fedmon.series.lines.influx import parse_body


def read(text, precision="ns"):
    return [reading[:3] for reading in parse_body(text.encode(), precision).readings]


def test_every_type_of_field():
    body = parse_body(b'm,z=1,host=a f=-1.5e3,i=-7i,u=7u,t=T,n=false,s="x, y=1" 5\r\n')
    assert [(r.name, r.value, r.metadata.kind) for r in body.readings] == [
        ("m,host=a,z=1/f", -1500, "gauge"),
        ("m,host=a,z=1/i", -7, "gauge"),
        ("m,host=a,z=1/u", 7, "gauge"),
        ("m,host=a,z=1/t", 1, "state"),
        ("m,host=a,z=1/n", 0, "state"),
    ]
    first = body.readings[0].metadata
    assert (first.metric, first.labels, first.host) == ("m_f", (("host", "a"), ("z", "1")), "a")
    assert (body.text_fields, body.problems) == (1, [])


@pytest.mark.parametrize(
    ("precision", "time"), [("n", 2), ("u", 2000), ("ms", 2e6), ("s", 2e9), ("h", 72e11)]
)
def test_precision(precision, time):
    assert read("m v=1 2\nm v=2", precision) == [("m/v", 1, time), ("m/v", 2, None)]


def test_an_unknown_precision_is_refused():
    with pytest.raises(InputError, match="precision"):
        parse_body(b"m v=1", "days")


def test_quoted_text_may_hold_line_ends_and_any_bytes_but_quotes_in_tags_are_plain():
    body = parse_body(b'# "\nlog,size=5" text="a \\"\nm v=9\n\xff\\\\",level=3i 1\n\nbad\nm,q=" v=2 2')
    assert [reading[:3] for reading in body.readings] == [('log,size=5"/level', 3, 1), ('m,q="/v', 2, 2)]
    assert body.problems == ["line 6: it is not InfluxDB line protocol"]


@pytest.mark.parametrize(
    "line",
    [
        b"m",
        b"m v=",
        b"m a=1,v=x",
        b"m v=1.5i",
        b"m v=-1u",
        b"m,t v=1",
        b",t=1 v=1",
        b"m,t=1,t=2 v=1",
        b"m v=1 soon",
        b"m v=1 9999999999999999999",
        b'm v="open',
        b"\xff v=1",
        b"m" * 2000 + b" v=1",
    ],
    ids=lambda line: repr(line[:30]),
)
def test_a_bad_line_costs_only_itself(line):
    body = parse_body(b"a v=1\n" + line + b"\nb v=2")
    assert [reading.name for reading in body.readings] == ["a/v", "b/v"]
    assert [problem[:7] for problem in body.problems] == ["line 2:"]


def test_integers_that_a_float_rounds_are_counted():
    assert (
        parse_body(b"m a=9007199254740992i,b=9007199254740993i,c=18446744073709551615u,d=1e30").rounded == 2
    )


def test_escaped_tags_do_not_merge_with_plain_ones():
    assert len({name for name, *_ in read("m,a=1\\,b\\=2 v=1\nm,a=1,b=2 v=2")}) == 2


WORDS = st.text('ab ,="/é', min_size=1, max_size=5)


@given(WORDS, st.dictionaries(WORDS, WORDS, max_size=3), WORDS, st.text('a"\\\n ,='), st.integers(-9, 9))
def test_what_a_writer_escapes_reads_back(measurement, tags, key, text, number):
    def escaped(word, marks=" ,="):
        return re.sub(f"([{marks}])", r"\\\1", word)

    series = [escaped(measurement, " ,"), *(f"{escaped(k)}={escaped(v)}" for k, v in tags.items())]
    quoted = escaped(text, r'"\\')
    body = parse_body(f'{",".join(series)} s="{quoted}",{escaped(key)}={number}i 7\n'.encode() * 2)
    found = [(r.metadata.metric, dict(r.metadata.labels), r.value, r.time) for r in body.readings]
    assert found == [(f"{measurement}_{key}", tags, number, 7)] * 2

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedmon.core.errors import InputError
from fedmon.series import ReadOptions
from fedmon.series.lines import LineParser

NOON = 1_704_110_400 * 10**9


def parse(text, **options):
    parser = LineParser(**options)
    readings = [reading for line in text.split("\n") for reading in parser.parse(line)]
    return [(name, None if math.isnan(value) else value, time) for name, value, time, *_ in readings]


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("\ufeff1.5\r\n\n# a comment\n-2e3\nNA\ninf", [("value", v, None) for v in (1.5, -2000, None, None)]),
        ("value\n3", [("value", 3, None)]),
        ("cpu,3", [("cpu", 3, None)]),
        ("cpu 3", [("cpu", 3, None)]),
        ("2024-01-01T12:00:00Z,3", [("value", 3, NOON)]),
        ("1704110400,cpu,3", [("cpu", 3, NOON)]),
        (
            'time,a,"b,c",note\n7,1,2,fine\ntime,a,"b,c",note\n8,3,,fine',
            [("a", 1, 7), ("b,c", 2, 7), ("a", 3, 8), ("b,c", None, 8)],
        ),
        ("a,a\n1,2", [("a", 1, None), ("a (2)", 2, None)]),
        ("time,x,y\n7,5,6", [("x", 5, 7), ("y", 6, 7)]),
        ("unique_id,ds,y\na,7,6", [("a", 6, 7)]),
        ("time,0,1\n7,5,6", [("0", 5, 7), ("1", 6, 7)]),
        ("Value;Node;Time\n1,5;17;2024-01-01 13:00+01:00", [("17", 1.5, NOON)]),
        ('{"node": "a", "time": 1704110400000, "value": 2}', [("a", 2, NOON)]),
        (
            '{"host": "h", "cpu": {"user": 1, "idle": null}, "os": "x"}',
            [("h/cpu/user", 1, None)],
        ),
        ('[{"a": true}, {"b": 2}]', [("a", 1, None), ("b", 2, None)]),
        (
            f'cpu,z=1,host=a\\ b use=5i,up=t,os="x, y=1" {NOON}',
            [("cpu,host=a b,z=1/use", 5, NOON), ("cpu,host=a b,z=1/up", 1, NOON)],
        ),
        ("heat value=21.5", [("heat/value", 21.5, None)]),
    ],
)
def test_lines(text, readings):
    assert parse(text) == readings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hello", "not a number"),
        ("1,5", "columns are unclear"),
        ("a,b\n1", "1 cell, and the header has 2"),
        ('{"a": ', "not valid JSON"),
        ('{"a": "x"}', "no number"),
        ('{"time": "soon", "a": 1}', "soon"),
        pytest.param('{"' + "n" * 2000 + '": {"a": 1}}', "longer than 1,024", id="long key"),
        pytest.param("n" * 2000 + " a=1,b=2", "longer than 1,024", id="long measurement"),
        pytest.param("n" * 2000 + ",1", "longer than 1,024", id="long node"),
    ],
)
def test_a_line_that_is_unclear_is_not_guessed_at(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)


def test_a_line_of_words_does_not_spoil_the_numbers_after_it():
    parser = LineParser()
    parser.parse("1")
    with pytest.raises(ValueError, match="unclear"):
        parser.parse("sorry, the sensor is busy")
    assert parser.parse("2")[0].value == 2


@given(st.lists(st.text('1.e-,; ="\\{}[]:timea\t', max_size=25), max_size=3))
def test_any_line_gives_readings_or_a_value_error(lines):
    parser = LineParser()
    for line in lines:
        try:
            readings = parser.parse(line)
        except ValueError:
            continue
        assert all(isinstance(reading.value, float) for reading in readings)


def read_all(text, **flags):
    parser = LineParser(options=ReadOptions(**flags))
    return parser.parse_lines(enumerate(text.split("\n"), 1), final=True)


@pytest.mark.parametrize(
    ("line", "names"),
    [
        (
            '{"name": "disk", "tags": {"path": "%s"}, "fields": {"used": 1}, "timestamp": 1769860800}',
            ["disk,path=a/used", "disk,path=b/used"],
        ),
        ('{"topic": "home/%s", "payload": {"state": "ON"}}', ["home/a/state", "home/b/state"]),
        ('home/%s {"temperature": 1}', ["home/a/temperature", "home/b/temperature"]),
        ('{"labels": {"core": "%s"}, "value": 1}', ["a", "b"]),
        ('{"ids": {"device_id": "%s"}, "t": 1}', ["a/t", "b/t"]),
    ],
)
def test_tags_and_topics_tell_streams_apart(line, names):
    assert [reading.name for reading in read_all(f"{line % 'a'}\n{line % 'b'}").readings] == names


@pytest.mark.parametrize(
    "banner", ["Loaded inputs: cpu, mem", "Starting up", "I! Telegraf 1.30, by InfluxData"]
)
def test_a_banner_a_prompt_and_a_line_break_in_a_field_cost_no_reading(banner):
    parsed = read_all(f'{banner}\n> cpu user=3\n> log severity=4i,text="Failed\nretries 5\ndone"\ncpu user=5')
    assert [each[:2] for each in parsed.readings] == [("cpu/user", 3), ("log/severity", 4), ("cpu/user", 5)]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("1", {"sheet": "a"}),
        ("1", {"split": 2}),
        ("1", {"encoding": "utf-16"}),
        ('{"a": 1}', {"delimiter": ";"}),
        ("cpu a=1", {"node": "host"}),
        ("cpu a=1", {"timezone": "UTC"}),
        ("time,a\n1,2", {"node": "device"}),
    ],
)
def test_a_flag_that_cannot_act_is_refused(text, flags):
    with pytest.raises(InputError, match=f"--{next(iter(flags))}"):
        read_all(text, **flags)


def test_a_label_that_shows_itself_late_merges_nothing_and_is_named():
    parser, lines = LineParser(), ["time,device,temp", "1,a,20", "2,b,80", "3,a,21"]
    parsed = [parser.parse_lines([line]) for line in enumerate(lines, 1)]
    assert [reading.name for each in parsed for reading in each.readings] == ["temp", "b", "a"]
    assert "give --node 'device'" in parsed[2].warnings[0]


def test_a_device_of_another_model_is_not_merged_with_those_that_came_first():
    parser, rows = LineParser(), [f"{time},A10,{index},1.5" for time in range(9) for index in (0, 1)]
    first = parser.parse_lines(enumerate(["time,name,index,power", *rows], 1))
    later = parser.parse_lines([(20, "9,T4,0,2.5"), (21, "9,A10,0,1.5")])
    assert [reading.name for reading in first.readings[:2] + later.readings] == ["0", "1", "T4/0", "0"]

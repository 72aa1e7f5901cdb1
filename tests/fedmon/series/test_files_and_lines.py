"""A file and the same text on an agent's standard input give the same streams, and the right ones."""

import math
import warnings
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fedmon.core.errors import FedmonWarning, InputError
from fedmon.core.stream import TICKS_PER_SECOND
from fedmon.series import ReadOptions, read_fleet
from fedmon.series.lines import LineParser

START = datetime(2025, 3, 14, 10, tzinfo=UTC)
EPOCH = int(START.timestamp())
ROUNDS = range(12)


def at(seconds, form="%Y-%m-%d %H:%M:%S"):
    return (START + timedelta(seconds=seconds)).strftime(form)


def text_of(header, rows):
    return "\n".join([header, *rows]) + "\n"


def from_file(folder, text, **flags):
    """Give `{name: (kind, [(nanoseconds, value)])}`, and the warnings as one text."""
    (folder / "data.csv").write_bytes(text.encode())
    with warnings.catch_warnings(record=True, action="always", category=FedmonWarning) as caught:
        streams = read_fleet(folder / "data.csv", ReadOptions(**flags)).streams
    found = {}
    for stream in streams:
        times = stream.times * (10**9 // TICKS_PER_SECOND[stream.clock.unit])
        values = [None if math.isnan(value) else value for value in stream.values.tolist()]
        found[stream.name] = stream.described.kind, list(zip(times.tolist(), values, strict=True))
    return found, "\n".join(str(warning.message) for warning in caught)


def from_lines(_, text, **flags):
    parser = LineParser(options=ReadOptions(**flags))
    parsed = parser.parse_lines(enumerate(text.split("\n"), 1), final=True)
    found = {}
    for name, value, time, _, metadata in parsed.readings:
        readings = found.setdefault(name, (metadata.kind if metadata else "gauge", []))[1]
        readings.append((time, None if math.isnan(value) else value))
    return found, "\n".join(parsed.warnings + parsed.problems)


@pytest.fixture(params=[from_file, from_lines])
def either(request, tmp_path):
    return lambda text, **flags: request.param(tmp_path, text, **flags)


def values(found):
    return {name: [value for _, value in readings] for name, (_, readings) in found.items()}


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("device", ["a", "b"]),
        ("index", ["0", "1"]),
        ("core", ["0", "1"]),
        ("rom", ["28-0316a279", "28-0416b111"]),
        ("pci.bus_id", ["00000000:01:00.0", "00000000:02:00.0"]),
    ],
)
def test_devices_that_are_read_moments_apart_stay_apart(either, column, labels):
    rows = [f"{at(n)}.00{4 * k},{label},{20 + 60 * k}.5" for n in ROUNDS for k, label in enumerate(labels)]
    found, _ = either(text_of(f"time,{column},temp", rows))
    assert values(found) == {labels[0]: [20.5] * 12, labels[1]: [80.5] * 12}


def test_a_model_that_all_devices_share_is_no_part_of_their_names(either):
    rows = [f"{at(n)}.00{4 * k}, A10, {k}, {k}.5 W, 3" for n in ROUNDS for k in (0, 1)]
    found, said = either(text_of("timestamp, name, index, power, fan", rows))
    assert (list(found), said) == (["0/power", "0/fan", "1/power", "1/fan"], "")


def test_two_numbered_labels_that_are_polled_in_turn(either):
    pairs = [(slave, register) for slave in (1, 2) for register in (7, 8)]
    rows = [f"{EPOCH + 10 * n + k},{s},{r},{s}.{r}" for n in ROUNDS for k, (s, r) in enumerate(pairs)]
    found, _ = either(text_of("ts,slave,register,val", rows))
    assert values(found) == {f"{s}/{r}": [float(f"{s}.{r}")] * 12 for s, r in pairs}


def test_names_that_look_alike_are_one_stream(either):
    spaces = " \xa0"
    found, said = either(text_of("time,host,value", [f"{at(n)},web{spaces[n > 5]}1,{n}" for n in ROUNDS]))
    assert values(found) == {"web 1": list(ROUNDS)}
    assert "look alike" in said


def test_words_for_on_and_off_are_states(either):
    found, _ = either(f"time,flow,pump,valve\n{at(0)},1.5,true,OFF\n{at(1)},2.5,false,ON\n")
    assert values(found) == {"flow": [1.5, 2.5], "pump": [1, 0], "valve": [0, 1]}
    assert [kind for kind, _ in found.values()] == ["gauge", "state", "state"]


@pytest.mark.parametrize(
    "header",
    [
        '"TOA5","Field","CR300"\n"TIMESTAMP","BattV","AirT"\n"TS","Volts","Deg C"\n"","Min","Avg"',
        "time,BattV,AirT\n,[V],[°C]",
        "Logger 7 started\n\ntime,BattV,AirT",
        "# time,BattV,AirT",
    ],
)
@pytest.mark.parametrize("footer", [[], ["Total,25,31", "", "Page 1 of 1"]])
def test_what_stands_around_the_readings(either, header, footer):
    found, _ = either(text_of(header, [f"{at(n)},12.5,15.5" for n in ROUNDS] + footer))
    assert values(found) == {"BattV": [12.5] * 12, "AirT": [15.5] * 12}


def test_a_second_table(either):
    tables = [
        text_of(f"# timestamp;{name}", [f"{at(n)} UTC;{n}.25" for n in (1, 2)]) for name in ("%user", "free")
    ]
    assert values(either("".join(tables))[0]) == {"%user": [1.25, 2.25], "free": [1.25, 2.25]}


def test_status_words_are_counted_gaps(either):
    cells = ["1.5", "I/O Timeout", "2.5", "Bad Input", "3.5"]
    found, said = either(text_of("time,flow", [f"{at(n)},{cell}" for n, cell in enumerate(cells)]))
    assert values(found) == {"flow": [1.5, None, 2.5, None, 3.5]}
    assert "'I/O Timeout'" in said and "(2 in all" in said


def test_counts_with_a_scale_and_empty_columns(either):
    found, _ = either(f"Time,ops,latitude\n{at(0)},900 ops/s,\n{at(1)},1.20K ops/s,\n")
    assert values(found) == {"ops": [900, 1200]}


def test_integers_that_a_float_cannot_hold_are_named(either):
    _, said = either(f"time,octets\n{at(0)},18446744073708287555\n{at(1)},18446744073708287562\n")
    assert "'octets'" in said and "precision is lost" in said


def test_the_hour_that_comes_twice(either):
    rows = [f"2025-10-26 0{hour}:{minute}:00,1" for hour in (1, 2, 2, 3) for minute in ("00", "30")]
    found, _ = either(text_of("time,kwh", rows), timezone="Europe/Berlin")
    first = int(datetime(2025, 10, 25, 23, tzinfo=UTC).timestamp())
    assert [time for time, _ in found["kwh"][1]] == [(first + 1800 * n) * 10**9 for n in range(8)]


def test_excel_dates(either):
    found, _ = either("time,a\n45730.4166666667,1\n45730.4173611111,2\n")
    assert [time for time, _ in found["a"][1]] == [EPOCH * 10**9, (EPOCH + 60) * 10**9]


def test_flags_act(either):
    text = f"a|b|c|d|e\n{at(0, '%d/%m/%y')}|x|1,5|-9999|7\n{at(86400, '%d/%m/%y')}|y|ERR|2|7\n"
    flags = {"time": "a", "node": "b", "value": "c,d", "missing": "-9999,ERR", "decimal": ","}
    found = values(either(text, date_order="dmy", delimiter="|", header="1", **flags)[0])
    assert (found["x/c"], found["y/d"]) == ([1.5], [2])
    assert not any(found.get("x/d", [])) and not any(found.get("y/c", []))


@pytest.mark.parametrize(
    ("text", "flag"),
    [("time\tv\n2025-01-01\t1,234\n", "--decimal"), ("date,v\n01/02/2024,1\n", "--date-order")],
)
def test_what_can_be_read_in_two_ways_is_refused(either, text, flag):
    with pytest.raises(InputError, match=flag):
        either(text)


TIMES = [
    ("time", lambda s: at(s)),
    ("Timestamp", lambda s: at(s, "%Y-%m-%dT%H:%M:%S+02:00")),
    ("epoch", lambda s: str(EPOCH + s)),
    ("clock", lambda s: str(EPOCH + s)),
    ("ts", lambda s: f"{EPOCH + s}000"),
    ("date", lambda s: at(s, "%Y%m%d")),
    ("MESS_DATUM", lambda s: at(s, "%Y%m%d%H")),
    ("stamp", lambda s: at(s, "%Y%m%dT%H%M%SZ")),
    ("Zeit", lambda s: at(s, "%d.%m.%Y %H:%M")),
    ("created_at", lambda s: at(s, "%m/%d/%Y %I:%M:%S %p")),
    ("when", lambda s: at(s, "%d-%b-%y %H:%M:%S")),
]
NUMBERS = {
    ".": ["{:.2f}", "{:,.2f}", "{:.4e}", "{:.1f} kW", "{:.2f}%"],
    ",": ["{:.2f}", "{:,.2f}", "{:.1f} °C"],
}


@settings(max_examples=120)
@given(
    time=st.sampled_from(TIMES),
    delimiter=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    label=st.sampled_from(["", "node", "device", "sensor_id", "metric"]),
    has_states=st.booleans(),
    banner=st.sampled_from(["", "# exported today\n", "\ufeff"]),
    end=st.sampled_from(["\n", "\r\n"]),
    numbers=st.lists(st.floats(-1e6, 1e6) | st.none(), min_size=8, max_size=20),
    data=st.data(),
)
def test_any_table_is_read_alike(
    tmp_path_factory, time, delimiter, mark, label, has_states, banner, end, numbers, data
):
    form = data.draw(st.sampled_from(NUMBERS[mark]))
    marks = str.maketrans(".,", ",." if mark == "," else ".,")
    rows = [[time[0], *filter(None, [label]), "power", *["pump"] * has_states]]
    for n, number in enumerate([1.5, 2.5, *numbers]):
        cell = "NA" if number is None else form.format(number).translate(marks)
        state = ["ON" if n % 3 else "OFF"] * has_states
        rows.append([time[1](86400 * n), *["ab"[n % 2]] * bool(label), cell, *state])
    lines = [delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in row) for row in rows]
    text, folder = banner + end.join(lines) + end, tmp_path_factory.getbasetemp()
    found, _ = from_file(folder, text)
    live, _ = from_lines(folder, text)
    if label == "node":  # The one difference: live, a node's only column is part of its stream's name.
        live = {name.removesuffix("/power"): stream for name, stream in live.items()}
    assert found == live
    assert sum(len(readings) for _, readings in found.values()) == (len(rows) - 1) * (1 + has_states)

from itertools import permutations

import pytest

from fedmon.core.errors import FedmonWarning, InputError
from fedmon.core.metadata import Metadata
from fedmon.series import read_fleet

TWO_NODES = {"a": ([0, 1], [1.5, 2.5]), "b": ([0, 1], [3.5, 4.5])}
LONG = [("a", 0, 1.5), ("b", 0, 3.5), ("a", 1, 2.5), ("b", 1, 4.5)]


def lines(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("order", list(permutations(range(3))))
@pytest.mark.parametrize(
    "header", [("node", "time", "value"), ("UNIQUE_ID", "DS", "Y"), ("wer", "step", "kW")]
)
def test_long_tables_in_any_order_of_columns(read, header, order):
    assert read(lines(*([row[column] for column in order] for row in [header, *LONG]))) == TWO_NODES


@pytest.mark.parametrize(
    "content",
    [
        lines(("node", "time", "value", "bound", "sent"), *((*row, 0.5, 1) for row in LONG)),
        lines(
            ("host", "time", "value", "status"),
            *((*row, status) for row, status in zip(LONG, "xxyy", strict=True)),
        ),
        lines(("host", "time", "load", "region"), *((*row, row[0] * 2) for row in LONG)),
        lines(("host", "time", "load", "metric"), *((*row, "cpu") for row in LONG)),
        lines(("node", "value"), *((node, value) for node, _, value in LONG)),
        lines(("node", "time", "value"), *LONG[::-1], ("", "", "")),
    ],
)
def test_other_columns_do_not_disturb_a_long_table(read, content):
    assert read(content) == TWO_NODES


def test_numbers_name_streams_if_they_tell_repeated_times_apart(read):
    rows = [(shop, f"2024-01-0{day}", shop * 10 + day) for shop in (7, 8) for day in (1, 2, 3)]
    for header in ([("shop", "date", "sales")], []):
        found = read(lines(*header, *rows))
        assert {name: values for name, (_, values) in found.items()} == {"7": [71, 72, 73], "8": [81, 82, 83]}


def test_streams_of_different_rates_that_share_no_time(read):
    content = lines(("time", "sensor_id", "temp"), (0, 1, 5), (1, 2, 6), (2, 1, 7), (4, 1, 8), (11, 2, 9))
    assert read(content) == {"1": ([0, 2, 4], [5, 7, 8]), "2": ([1, 11], [6, 9])}


@pytest.mark.parametrize("by_node", [False, True])
@pytest.mark.parametrize(
    ("name", "nodes"), [("wer", "xyz"), ("id", "123"), ("mac", [f"12:34:56:78:9a:0{n}" for n in range(3)])]
)
def test_nodes_whose_times_jitter_are_told_apart(read, name, nodes, by_node):
    rows = [
        (node, 100 * step + 3 * n + step % 2, 0.5, 1.5) for step in range(8) for n, node in enumerate(nodes)
    ]
    found = read(lines((name, "time", "a", "b"), *(sorted(rows) if by_node else rows)))
    assert list(found) == [f"{node}/{column}" for node in nodes for column in "ab"]


def test_text_that_changes_from_one_session_to_the_next_names_no_node(read):
    rows = [(1000 * session + step, "xyz"[session], 0.5, 1.5) for session in range(3) for step in range(8)]
    assert list(read(lines(("time", "wer", "a", "b"), *rows))) == ["a", "b"]


def test_of_two_columns_that_count_the_id_is_not_the_time(read):
    rows = [(node, step, 1.5) for step in range(5) for node in range(3)]
    assert read(lines(("id", "t", "v"), *rows)) == dict.fromkeys("012", ([0, 1, 2, 3, 4], [1.5] * 5))


def test_several_labels_and_several_values_give_joined_names(read):
    rows = [(time, metric, host, 1) for time in (0, 1) for host in "ab" for metric in ("cpu", "mem")]
    names = ["a/cpu", "a/mem", "b/cpu", "b/mem"]
    assert list(read(lines(("time", "metric", "host", "value"), *rows))) == names
    assert list(read(lines(("host", "time", "cpu", "mem"), *((*row, 1) for row in LONG)))) == names


def test_names_stay_the_text_they_are(read):
    names = [
        "0",
        "007",
        "7",
        "NA",
        "null",
        "-5",
        "1.50",
        "a,b",
        "=cmd()",
        "#1",
        "total",
        "2024-01-01",
        "time",
    ]
    rows = [(f'"{name}"', time, 1.5) for time in (0, 1) for name in names]
    assert list(read(lines(("node", "time", "value"), *rows))) == names
    for name in names:
        assert list(read(lines(("node", "time", "value"), (f'"{name}"', 0, 1), (f'"{name}"', 1, 2)))) == [
            name
        ]
        assert list(read(lines(("node", "time", "value"), ("z", 0, 1), (f'"{name}"', 0, 2)))) == ["z", name]


@pytest.mark.parametrize(
    ("header", "streams"),
    [
        (("time", "response_time", "uptime"), ["response_time", "uptime"]),
        (("time", "client", "server"), ["client", "server"]),
        (("time", "x", "y"), ["x", "y"]),
        (("time", "value", "other"), ["value", "other"]),
        (("ds", "y", "holiday"), ["y"]),
        (("t", "a", "b"), ["a", "b"]),
        (("a", "b", "c"), ["a", "b", "c"]),
    ],
)
def test_which_columns_of_a_wide_table_are_streams(read, header, streams):
    assert list(read(lines(header, (0, 5, 1), (1, 5, 0), (2, 6, 1), (3, 6, 1)))) == streams


def test_a_count_that_starts_again_is_time_only_if_there_are_nodes(read):
    rows = [(hour, hour + 0.5, node) for node in "ab" for hour in range(24)]
    assert read(lines(("hour", "kW", "wer"), *rows))["b"][0] == list(range(24))
    assert read(lines(("hour", "kW"), *(row[:2] for row in rows)))["kW"][0] == list(range(48))


def test_a_text_column_that_may_name_streams_is_pointed_out(read):
    content = lines(("time", "wer", "a"), *((time, "xy"[time % 2], 1) for time in range(6)))
    with pytest.warns(FedmonWarning, match="--node 'wer'"):
        assert list(read(content)) == ["a"]
    assert list(read(content, node="wer")) == ["x", "y"]


def test_repeated_times_stay_separate_readings_in_their_order(read):
    rows = [(0, 1), (1, 2), (1, 3), (2, 4)]
    for ordered in (rows, rows[::-1]):
        with pytest.warns(FedmonWarning, match=r"repeated time \(1 in all\)"):
            assert read(lines(("time", "a"), *ordered)) == {"a": ([0, 1, 1, 2], [1, 2, 3, 4])}


def test_a_column_of_gaps_is_left_out_and_named(read):
    with pytest.warns(FedmonWarning, match="only gaps in 'b'"):
        assert read("time,a,b\n0,1,\n1,2,NA\n") == {"a": ([0, 1], [1, 2])}


def test_columns_with_one_name_are_both_kept(read):
    with pytest.warns(FedmonWarning, match="same name"):
        assert read("time,a,a\n0,1,2\n") == {"a": ([0], [1]), "a (2)": ([0], [2])}


def test_flags_name_the_columns(read):
    content = "When,who,A,B,C\n5,07,1,2,3\n4,07,4,5,6\n"
    assert read(content, time="when", node="who", value="b") == {"07": ([4, 5], [5, 2])}
    assert read(content, time="none", value="C,A") == {"C": ([0, 1], [3, 6]), "A": ([0, 1], [1, 4])}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("time,a\n0,1\n", {"value": "b"}, "--value 'b': no such column; there are 'time', 'a'"),
        ("time,a\n0,1\n", {"value": "a", "time": "a"}, "different columns"),
        ("time,a,b\n0,1,x\n", {"value": "b"}, "line 2.*not a number"),
        ("time,a\n0,x\n1,y\n", {}, "no column of numbers"),
        ("time,a\n0,1\n1,2\n2,1O\n", {}, "line 4.*'1O' cannot be compared"),
        ("time,a,time,b\n0,1,5,2\n1,3,6,4\n", {}, "other times"),
        ("node,2024-01-01,2024-01-02,2024-01-03\n" + "a,1,2,3\n" * 3, {}, "across the columns"),
        ("time,a\n0,NA\n1,NA\n", {}, "no readings"),
        ("node,time,value\na,0,1\n,1,2\n", {}, "line 3.*names no stream"),
        ("node,value\na,1\n,2\n", {}, "line 3.*names no stream"),
        ("node,time,value\na,0,1\na,1,x\n", {}, "line 3.*not a number"),
        ("time,a,b\n0,1,2\n", {"split": 2}, "--split cuts one series.*--value"),
        ("time,a\n0,1\n", {"split": 2}, "more clients than"),
        ("time,a\n0,1\n", {"timezone": "Mars"}, "no such zone"),
        ("time,a\n0,1\n", {"encoding": "rot13"}, "no such text encoding"),
        ("time,a\n0,1\n", {"header": "9"}, "past the end"),
        ("time,a\n0,1\n", {"date_order": "us"}, "--date-order must be one of dmy"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_split_counts_rows_and_gives_the_first_clients_the_remainder(read):
    found = read(lines(("step", "a"), *((step * step, step) for step in range(8))), split=3)
    assert found == {"0": ([0, 1, 4], [0, 1, 2]), "1": ([9, 16, 25], [3, 4, 5]), "2": ([36, 49], [6, 7])}


def test_y_beside_x_is_an_axis_unless_the_time_is_ds(read):
    rows = "1,a,0.5,1.5\n2,a,0.7,1.7\n1,b,2.5,3.5\n2,b,2.7,3.7\n"
    assert list(read("time,sensor,x,y\n" + rows)) == ["a/x", "a/y", "b/x", "b/y"]
    assert read("ds,unique_id,x,y\n" + rows) == {"a": ([1, 2], [1.5, 1.7]), "b": ([1, 2], [3.5, 3.7])}


def test_a_clock_that_steps_back_is_named(read):
    times = [*range(100, 200, 10), *range(153, 250, 10)]
    with pytest.warns(FedmonWarning, match="line 12.* by 37 steps, as when a clock steps back"):
        read("time,a\n" + "".join(f"{time},1.5\n" for time in times))


@pytest.mark.parametrize(
    "header",
    ["#YY  MM DD hh mm WDIR WSPD\n#yr  mo dy hr mn degT m/s", "YYYY MM DD HH MI WDIR WSPD"],
)
def test_a_weather_stations_abbreviations(read, header):
    found = read(f"{header}\n2025 03 14 10 00 230 3.5\n2025 03 14 10 10 240 3.7\n")
    assert list(found) == ["WDIR", "WSPD"]
    assert found["WSPD"] == (["2025-03-14T10:00:00", "2025-03-14T10:10:00"], [3.5, 3.7])


def test_a_row_of_formats_below_the_header(read):
    found = read("agency\tdatetime\tflow\n5s\t20d\t14n\nUSGS\t2025-03-14 10:00\t9.5\n")
    assert found == {"flow": (["2025-03-14T10:00:00"], [9.5])}


def test_columns_give_labels_a_host_a_kind_and_a_unit(tmp_path):
    rows = [f"{time},{host},7 kWh,ON\n" for time in (0, 1) for host in ("a", "b")]
    (tmp_path / "data.csv").write_text("".join(["time,host,energy_total,relay\n", *rows]))
    energy, relay = (stream.described for stream in read_fleet(tmp_path / "data.csv").streams[:2])
    assert energy == Metadata("energy_total", (("host", "a"),), "a", "counter", "kWh")
    assert (relay.host, relay.kind) == ("a", "state")

import csv
import sys
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedmon.series import Clock, format_times, read_fleet
from fedmon.series.names import guard_name, unguard_name
from fedmon.series.writing import Rows, table_chunks, write_table

CLOCKS = [Clock(), Clock("s"), Clock("ms", utc=True), Clock("ns", utc=True), Clock("s", utc=True, epoch=True)]
TIMES = np.array([1_700_000_001, 1_700_000_002])


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_view_reads_back_with_the_same_names_times_and_values(tmp_path, clock):
    names = [
        "0",
        "007",
        "NA",
        "-5",
        "a,b",
        "=cmd()",
        "'=x",
        "'plain",
        "@a",
        "+b",
        'say "hi"',
        "a\nb",
        "#1",
        "é",
    ]
    values = np.array([0.1 + 0.2, np.nan])
    parts = (Rows(name, TIMES, clock, [values, np.ones(2), values > 0]) for name in names)
    write_table(tmp_path / "view.csv", ["value", "bound", "sent"], parts)

    with (tmp_path / "view.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))
    first, second = map(str, format_times(TIMES, clock))
    assert rows[:3] == [
        ["node", "time", "value", "bound", "sent"],
        ["0", first, "0.30000000000000004", "1", "1"],
        ["0", second, "", "1", "0"],
    ]
    assert [row[0] for row in rows[1::2] if row[0] not in names] == ["'=cmd()", "''=x", "'@a", "'+b"]
    streams = read_fleet(tmp_path / "view.csv").streams
    assert [stream.name for stream in streams] == names
    assert streams[-1].times.tolist() == TIMES.tolist()
    np.testing.assert_array_equal(streams[-1].values, values)


def test_floats_of_any_bits_survive_writing_and_reading(tmp_path):
    values = np.random.default_rng(0).integers(-(2**63), 2**63 - 1, 70_000).view(np.float64)
    values = np.concatenate([values[np.isfinite(values)], [-0.0, 5e-324, 1e22, 123456789012345680.0]])
    write_table(tmp_path / "t.csv", ["value"], [Rows("a", np.arange(len(values)), Clock(), [values])])
    assert read_fleet(tmp_path / "t.csv").streams[0].values.tobytes() == values.tobytes()


def test_an_empty_stream_writes_no_line():
    assert (
        b"".join(table_chunks(["value"], [Rows("a", TIMES[:0], Clock(), [TIMES[:0]])]))
        == b"node,time,value\n"
    )


@given(st.text("'=+-@\t 5a.", max_size=5))
def test_the_guard_can_always_be_undone(name):
    assert unguard_name(guard_name(name)) == name


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =x", "\t=x"])
def test_formulas_are_guarded(name):
    assert guard_name(name) == f"'{name}"


@given(
    st.lists(st.floats() | st.sampled_from([1e-6, 9.9e-7, 1e10, 9999999999.5, 100.0]), min_size=1),
    st.sampled_from([Clock(), Clock("s"), Clock("ms", utc=True), Clock("ns"), Clock("ms", epoch=True)]),
)
def test_the_small_install_writes_the_same_bytes(values, clock):
    columns = [np.array(values), np.array(values) > 0]
    rows = Rows("a,b", np.arange(len(values)) * 1001, clock, columns)
    with_arrow = list(table_chunks(["value", "sent"], [rows]))
    with mock.patch.dict(sys.modules, pyarrow=None):
        assert list(table_chunks(["value", "sent"], [rows])) == with_arrow

import gzip
import subprocess
import sys
from contextlib import nullcontext
from datetime import date, datetime, time
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fedmon.core.errors import FedmonWarning, InputError
from fedmon.series import ReadOptions, read_fleet

TIMES = ["2024-01-02T00:00:00", "2024-01-02T06:30:00"]
INDEX = pd.to_datetime(TIMES)
EXPECTED = {"a": (TIMES, [1.234, None]), "b": (TIMES, [3, 4])}
WIDE = pd.DataFrame({"a": [1.234, None], "b": [3, 4]}, index=INDEX)
LONG = WIDE.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y")


def folder(path, files):
    for name, content in files.items():
        (path / name).parent.mkdir(exist_ok=True)
        (path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "frame",
    [
        WIDE,
        WIDE.convert_dtypes().assign(tags=[[1], [2]]),
        WIDE.reset_index(names="when").set_axis([7, 3]),
        LONG,
        LONG.astype({"unique_id": "category"}),
        LONG.set_index(["unique_id", "ds"]),
    ],
)
def test_frames_and_parquet(read, tmp_path, frame):
    frame.to_parquet(tmp_path / "data.parquet")
    assert read(frame) == read(tmp_path / "data.parquet") == EXPECTED


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(100, 110, 5, name="step"), pd.period_range("2024-01", periods=2, freq="M")]
)
def test_an_index_that_pandas_keeps_in_the_metadata_of_a_parquet_file(read, tmp_path, index):
    frame = WIDE.set_axis(index)
    frame.to_parquet(tmp_path / "data.parquet")
    assert read(tmp_path / "data.parquet") == read(frame)
    assert read(frame)["a"][0] != [0, 1]


def test_series_zones_and_periods(read):
    assert read(WIDE["b"].tz_localize("Asia/Tokyo"))["b"][0][0] == "2024-01-01T15:00:00Z"
    monthly = pd.Series([1, "2.5"], pd.period_range("2024-01", periods=2, freq="M"), name="a")
    assert read(monthly) == {"a": (["2024-01-01T00:00:00", "2024-02-01T00:00:00"], [1, 2.5])}


def test_every_column_of_an_array_is_a_stream_and_the_array_is_left_alone(read):
    data = np.array([[0, 5], [1, np.inf]])
    with pytest.warns(FedmonWarning, match="infinite"):
        assert read(data) == {"0": ([0, 1], [0, 1]), "1": ([0, 1], [5, None])}
    assert np.isinf(data[1, 1])
    assert read(np.ma.array([1, 2], mask=[True, False])) == {"0": ([0, 1], [None, 2])}


@pytest.mark.parametrize("source", [np.zeros((2, 2, 2)), np.array([1j]), np.zeros(0), pd.DataFrame(), None])
def test_what_is_no_table_is_refused(source):
    with pytest.raises(InputError):
        read_fleet(source)


def test_excel_with_a_title_a_margin_and_dates_in_two_columns(read, tmp_path):
    rows = [
        ["Report"],
        [],
        [None, "Date", "Time", "a", "b"],
        [None, date(2024, 1, 2), time(0), 1.234, "3,0"],
        [None, date(2024, 1, 2), time(6, 30), "#N/A", 4],
    ]
    assert read(workbook(tmp_path / "typed.xlsx", Data=rows)) == EXPECTED


def test_an_old_workbook_with_a_hidden_sheet_dates_an_error_cell_and_booleans(read):
    path = Path(__file__).with_name("workbook.xls")
    assert read(path) == EXPECTED | {"ok": (TIMES, [1, 1])}
    assert list(read(path, sheet="Old")) == ["column2"]


def test_what_is_jotted_beside_an_excel_table_is_no_stream(read, tmp_path):
    rows = [["step", "a"], *([step, 1.5] for step in range(250))]
    rows[2] += [None, "mean", 1.5]
    rows[-1] += [None] * 5 + ["check this"]
    assert read(workbook(tmp_path / "data.xlsx", Data=rows)) == {"a": (list(range(250)), [1.5] * 250)}


def test_excel_sheets(read, tmp_path):
    def sheet(name):
        return [["time", name], *([datetime(2024, 1, day), day] for day in (1, 2))]

    path = workbook(tmp_path / "data.xlsx", One=sheet("a"), Two=sheet("b"))
    with pytest.warns(FedmonWarning, match="not 'Two'.*--sheet"):
        assert list(read(path)) == ["a"]
    assert list(read(path, sheet="two")) == ["b"]
    with pytest.raises(InputError, match="no such sheet"):
        read(path, sheet="Three")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.parquet", b"PAR1 cut"),
        ("a.parquet", b""),
        ("a.xlsx", b"PK\x03\x04 cut"),
        ("a.xls", b"\xd0\xcf\x11\xe0 cut"),
    ],
)
def test_damaged_files(read, name, content):
    with pytest.raises(InputError, match=f"{name}: is .*damaged"):
        read(content, name)


def test_a_folder_has_a_node_for_each_file_in_natural_order(read, tmp_path):
    table = "time,v\n0,1\n"
    files = {"10.csv": table, "2.CSV": table, "a.b.csv.gz": gzip.compress(table.encode())}
    files |= {"many.csv": "time,x,y\n0,1,2\n", "._2.csv": "\0", "notes.md": "", "out/view.csv": table}
    assert list(read(folder(tmp_path, files))) == ["2", "10", "a.b", "many/x", "many/y"]


def test_files_of_a_folder_settle_each_others_dates_and_share_a_unit(read, tmp_path):
    files = {"a.csv": "time,v\n01/02/2024,1\n", "b.csv": "time,v\n13/02/2024 00:00:00.5,1\n"}
    assert read(folder(tmp_path, files))["a"][0] == ["2024-02-01T00:00:00.000"]


def test_a_folder_does_without_its_empty_files_and_notes(read, tmp_path):
    with pytest.warns(FedmonWarning, match="left out") as caught:
        assert list(read(folder(tmp_path, {"a.csv": "v\n1\n", "b.csv": "", "README.txt": "Hello"}))) == ["a"]
    assert len(caught) == 2


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "has no CSV"),
        ({"a.csv": "v\n1\n", "a.tsv": "v\n1\n"}, "both be the node 'a'"),
        ({"a.csv": "v\n1\n", "b.csv": "v\n1\n2\nx\n"}, "b.csv, line 4"),
        ({"a.csv": "time,v\n2024-01-01,1\n", "b.csv": "time,v\n2024-01-01T00:00Z,1\n"}, "--timezone"),
    ],
)
def test_bad_folders(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read_fleet(folder(tmp_path, files))


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        read_fleet(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("limit", "content", "message"),
    [
        ("infer.layout.MAX_STREAMS", "time,a,b,c\n0,1,2,3\n", "streams"),
        ("infer.groups.MAX_STREAMS", "node,value\na,1\nb,1\nc,1\n", "streams"),
        ("infer.layout.MAX_READINGS", "a,b\n1,2\n3,4\n", "readings"),
        ("formats.opening.MAX_READINGS", "a\n1\n2\n3\n", "rows"),
        ("formats.opening.MAX_FILE_BYTES", "a\n1\n", "bytes"),
    ],
)
def test_limits(read, monkeypatch, limit, content, message):
    monkeypatch.setattr(f"fedmon.series.{limit}", 2)
    with pytest.raises(InputError, match=f"limit of 2 {message}"):
        read(content)


def test_a_small_file_that_unpacks_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr("fedmon.series.formats.opening.MAX_FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacked"):
        read(gzip.compress(b"1\n" * 100_000))


def test_the_description_says_what_was_decided(tmp_path):
    path = folder(tmp_path, {"d.csv": "Zeit;Ort;kW\n14.01.2024;x;1,5\n13.01.2024;x;\n"}) / "d.csv"
    assert read_fleet(path).description == (
        f"Read {path}: 1 stream, 1 reading, 1 gap (CSV with semicolons; day-first dates; time in 'Zeit'; "
        "values in 'kW'; ignored 'Ort'; newest first; decimal commas)"
    )


def test_a_clean_file_is_read_from_a_pipe_and_without_pandas():
    code = (
        "import sys; from fedmon.series import read_fleet; "
        "print(read_fleet('/dev/stdin').streams[1].values, 'pandas' in sys.modules)"
    )
    content = "node,time,value\na,2024-01-01,1\nb,2024-01-01,2\nb,2024-01-02,\n"
    done = subprocess.run([sys.executable, "-c", code], input=content, capture_output=True, text=True)
    assert done.stdout == "[ 2. nan] False\n", done.stderr


def test_the_public_data_reads_as_pandas_reads_it(public_data):
    files = sorted(public_data.rglob("*.csv"))
    assert files
    for file in files:
        frame = pd.read_csv(file, index_col=0)
        with pytest.warns(FedmonWarning, match="repeated") if frame.index.has_duplicates else nullcontext():
            streams = read_fleet(file).streams
        assert [stream.name for stream in streams] == list(frame.columns)
        # The number parser of pandas 3.0 can miss the nearest float.
        values = pd.read_csv(file, index_col=0, dtype=object).astype(float)
        np.testing.assert_array_equal(np.column_stack([stream.values for stream in streams]), values)
        ends = frame.index[[0, -1]]
        if ends.dtype.kind != "i":
            ends = pd.to_datetime(ends, format="mixed").as_unit("s").asi8
        assert streams[0].times[[0, -1]].tolist() == list(ends)
    funds = read_fleet(public_data / "forecast" / "energy_etf", ReadOptions(value="Close")).streams
    assert [stream.name for stream in funds] == [str(number) for number in range(1, 11)]

import pytest

from fedmon.core.errors import FedmonWarning, InputError
from fedmon.series import Clock, read_fleet


def column(cells, name="time"):
    return f"{name},a\n" + "".join(f'"{cell}",{row}.5\n' for row, cell in enumerate(cells))


AFTERNOON = ["2024-02-01T00:05:00", "2024-02-13T15:30:00"]
DAYS = ["2024-02-01T00:00:00", "2024-02-13T00:00:00"]
MONTHS = ["2024-01-01T00:00:00", "2024-04-01T00:00:00"]
ZONED = ["2024-03-31T00:30:00Z", "2024-03-31T01:30:00Z"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2024-02-01 00:05", "2024-02-13T15:30:00.000"], AFTERNOON),
        (["2/1/2024 12:05 AM", "2/13/2024 3:30 PM"], AFTERNOON),
        (["2/1/24, 12:05:00\u202fa.m.", "2/13/24, 3:30:00\u202fp.m."], AFTERNOON),
        (["01/02/2024 00:05", "13/02/2024 15:30"], AFTERNOON),
        (["1.2.2024 0:05", "13.2.2024 15:30"], AFTERNOON),
        (["2024/02/01 00:05", "2024/2/13 15:30"], AFTERNOON),
        (["1 Feb 2024 00:05", "13-FEB-24 15:30"], AFTERNOON),
        (["February 1st, 2024 at 12:05 am", "Tue Feb 13 15:30:00 2024"], AFTERNOON),
        (["20240201T000500", "20240213T153000"], AFTERNOON),
        (["202402010005", "202402131530"], AFTERNOON),
        (["45323.00347", "45335.64583"], AFTERNOON),
        (["2024-02-01", "2/13/2024"], DAYS),
        (["20240201", "20240213"], DAYS),
        (["2024年2月1日", "2024年2月13日"], DAYS),
        (["01.02.2024", "02.02.2024"], ["2024-02-01T00:00:00", "2024-02-02T00:00:00"]),
        (["01.02.2024 00:05 Uhr", "13.02.2024 15:30 - 13.02.2024 15:45"], AFTERNOON),
        (["2024-W01", "2024W14"], MONTHS),
        (["Dec-49", "Jan-50"], ["1949-12-01T00:00:00", "1950-01-01T00:00:00"]),
        (["31/12/68", "01/01/69"], ["1968-12-31T00:00:00", "1969-01-01T00:00:00"]),
        (["01/01/70", "13/02/24"], ["1970-01-01T00:00:00", DAYS[1]]),
        (["2024-02-12 24:00"], DAYS[1:]),
        (["2024-01", "2024-04"], MONTHS),
        (["Jan 2024", "April 2024"], MONTHS),
        (["01/2024", "04/2024"], MONTHS),
        (["2024-Q1", "Q2 2024"], MONTHS),
        (["2024-03-31T01:30:00+01:00", "2024-03-31T03:30:00+02:00"], ZONED),
        (["31.03.2024 01:30 CET", "31.03.2024 03:30 CEST"], ZONED),
        (["2024-03-30 19:00:00 -0530", "2024-03-31 01:30:00 UTC"], ZONED),
        (
            ["2024-02-01 00:00:00,25", "2024-02-01 00:00:01"],
            ["2024-02-01T00:00:00.250", "2024-02-01T00:00:01.000"],
        ),
        (["2024-02-01T00:00:00.123456789Z"], ["2024-02-01T00:00:00.123456789Z"]),
        (["1700000000.25", "1700000001"], ["2023-11-14T22:13:20.250Z", "2023-11-14T22:13:21.000Z"]),
        (["0", "0.5"], ["1970-01-01T00:00:00.000", "1970-01-01T00:00:00.500"]),
        (["23:59:00", "00:01:00"], ["1970-01-01T23:59:00", "1970-01-02T00:01:00"]),
        (["06:00", "20:00"], ["1970-01-01T06:00:00", "1970-01-01T20:00:00"]),
        (["1500-01-01", "9999-12-31"], ["1500-01-01T00:00:00", "9999-12-31T00:00:00"]),
        (["-3", "10.0"], [-3, 10]),
    ],
)
def test_times_as_people_write_them(read, cells, expected):
    assert read(column(cells))["a"][0] == expected


@pytest.mark.parametrize(
    ("unit", "start"), [("s", 17 * 10**8), ("ms", 17 * 10**11), ("us", 17 * 10**14), ("ns", 17 * 10**17)]
)
def test_epoch_numbers_are_real_time_and_come_back_as_they_are(read, tmp_path, unit, start):
    assert read(column([start + 1, start + 8], "created_at"))["a"][0] == [start + 1, start + 8]
    assert read_fleet(tmp_path / "data.csv").streams[0].clock == Clock(unit, 7, utc=True, epoch=True)


@pytest.mark.parametrize(
    "content",
    [
        "Date,Time,a\n2024-02-01,00:05,1\n2024-02-13,15:30,2\n",
        "Time;a;Date\n12:05 AM;1;2/1/2024\n3:30 PM;2;2/13/2024\n",
        "Date;Time;a\n01/02/2024;00.05.00;1\n13/02/2024;15.30.00;2\n",
        "date,time,a\n20240201,00:05:00,1\n20240213,15:30:00,2\n",
        "Year,Month,Day,Hour,Minute,a\n2024,2,1,0,5,1\n2024,2,13,15,30,2\n",
        "YEAR,MO,DY,HR,Minute,a\n2024,2,1,0,5,1\n2024,2,13,15,30,2\n",
        "date,time,half,a\n2/1/2024,12:05,AM,1\n2/13/2024,3:30,PM,2\n",
        "time,half,a\n2024-02-01 12:05,am,1\n2024-02-13 03:30,pm,2\n",
        "exported,when,a\n2024-03-01,2024-02-01 00:05,1\n2024-03-01,2024-02-13 15:30,2\n",
        "epoch,time,a\n1706745900,2024-02-01 00:05,1\n1707838200,2024-02-13 15:30,2\n",
    ],
)
def test_time_beside_or_across_other_columns(read, content):
    assert read(content) == {"a": (AFTERNOON, [1, 2])}


def test_a_time_of_day_under_another_name_is_not_part_of_the_date(read):
    assert read("date,sunrise,a\n2024-02-01,07:50,1\n2024-02-13,07:28,2\n")["a"][0] == DAYS


def test_the_last_rows_of_a_long_column_settle_the_first(read, monkeypatch):
    monkeypatch.setattr("fedmon.series.infer.dates._BATCH_ROWS", 1)
    assert read(column(["01/02/2024 00:05", "13/02/2024 15:30"]))["a"][0] == AFTERNOON
    with pytest.raises(InputError, match="line 3"):
        read(column(["01/02/2024 00:05", "13/02/2024 15:70"]))


def test_year_and_month_columns(read):
    assert read("year,month,a\n2024,1,5\n2024,4,6\n") == {"a": (MONTHS, [5, 6])}


def test_whole_numbers_under_the_name_date_are_excel_dates(read):
    assert read(column([45323, 45335], "Date"))["a"][0] == DAYS
    assert read(column([45323, 45335], "time"))["a"][0] == [45323, 45335]


def test_more_than_a_year_of_months_settles_the_order(read):
    times = read(column([f"{month % 12 + 1}/1/{2020 + month // 12}" for month in range(14)]))["a"][0]
    assert times[1] == "2020-02-01T00:00:00"


@pytest.mark.parametrize(
    ("cells", "flag", "options", "first"),
    [
        (["01/02/2024", "02/02/2024"], "--date-order", {"date_order": "dmy"}, "2024-02-01T00:00:00"),
        (["01/02/2024", "02/02/2024"], "--date-order", {"date_order": "mdy"}, "2024-01-02T00:00:00"),
        (["24/01/15", "24/01/16"], "--date-order", {"date_order": "ymd"}, "2024-01-15T00:00:00"),
        (["0.5", "0.25"] * 5, "--time none", {"time": "none", "value": "a"}, 0),
        (["45323.25", "45323.5"], "--time-unit", {"time_unit": "excel"}, "2024-02-01T06:00:00"),
        (["2024-07-01 12:00 BST"], "--timezone", {"timezone": "Europe/London"}, "2024-07-01T11:00:00Z"),
        (
            ["2024-07-01 12:00", "2024-07-01 12:00Z"],
            "--timezone",
            {"timezone": "Asia/Tokyo"},
            "2024-07-01T03:00:00Z",
        ),
    ],
)
def test_a_time_in_doubt_is_refused_with_the_flag_that_settles_it(read, cells, flag, options, first):
    with pytest.raises(InputError, match=f"line 2.*{flag}"):
        read(column(cells))
    assert read(column(cells), **options)["a"][0][0] == first


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/01/2024", "14/01/2024", "01/15/2024"], "line 4.*not a day-first date"),
        (["2024-02-28", "2024-02-30"], "line 3.*not a date"),
        (["2024-02-28 10:00", "2024-02-28 25:00"], "line 3.*time of day"),
        (["1", "2", "x"], "line 4.*not a time"),
        (["1700000000", "1700000001", "1700000002000"], "line 4.*epoch seconds"),
        (["morning", "noon"], "line 2.*not a date"),
    ],
)
def test_bad_times_are_refused_with_their_line(read, cells, message):
    with pytest.raises(InputError, match=message):
        read(column(cells))


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_zone_tells_apart_the_hour_that_comes_twice(read, newest_first):
    clock = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"2024-10-27 {time},{number}\n" for number, time in enumerate(clock)]
    content = "time,a\n" + "".join(reversed(rows) if newest_first else rows)
    times, values = read(content, timezone="Europe/Berlin")["a"]
    assert values == [0, 1, 2, 3, 4, 5]
    assert [time[11:16] for time in times] == ["23:30", "00:00", "00:30", "01:00", "01:30", "02:00"]
    with pytest.warns(FedmonWarning, match="repeated time.*--timezone"):
        assert len(read(content)["a"][1]) == 6


def test_a_time_that_the_zone_skips_is_refused(read):
    with pytest.raises(InputError, match=r"line 2.*does not exist in Europe/Berlin"):
        read(column(["2024-03-31 02:30"]), timezone="Europe/Berlin")


def test_a_stray_date_is_kept_and_named(read):
    with pytest.warns(FedmonWarning, match="line 5.*far from"):
        times, _ = read(column([f"{2124 if day == 4 else 2024}-01-{day:02}" for day in range(1, 20)]))["a"]
    assert times[-1] == "2124-01-04T00:00:00"


@pytest.mark.parametrize(
    ("header", "rows", "second"),
    [
        ("date,hour,minute", ["2024-01-01,9,0", "2024-01-01,9,30", "2024-01-01,10,0"], "2024-01-01T09:30:00"),
        ("date,hour,minute,second", ["13.1.2024,9,0,0", "13.1.2024,9,0,5"], "2024-01-13T09:00:05"),
        ("year,quarter", ["2020,1", "2020,2", "2021,1", "2021,2"], "2020-04-01T00:00:00"),
        ("Year,Quarter", ["2020,Q3", "2020,Q4"], "2020-10-01T00:00:00"),
        ("year,week", ["2023,1", "2023,2", "2024,1", "2024,2"], "2023-01-09T00:00:00"),
        ("Year,Month", ["2020,Jan", "2020,February"], "2020-02-01T00:00:00"),
        ("year,month,day,hour", ["2020,Sep,30,23", "2020,Oct,1,0"], "2020-10-01T00:00:00"),
        ("month", ["Dec-23", "Jan-24", "Feb-24"], "2024-01-01T00:00:00"),
    ],
)
def test_no_part_of_a_time_becomes_a_stream_or_a_node(read, header, rows, second):
    streams = read(f"{header},load\n" + "".join(f"{row},1.5\n" for row in rows))
    assert list(streams) == ["load"]
    assert streams["load"][0][1] == second


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["29-Jan", "30-Jan", "31-Jan", "01-Feb"], "no year"),
        (["Jan 10", "Jan 11"], "no year"),
        (["Jan 30 23:00:00", "Jan 31 12:00:00", "Feb 1 00:00:00"], "no year"),
        (["Jan 30 22:00:00", "Jan 30 23:00:00"], "no year"),
        (["00:00.5", "00:01.0"], "no hour"),
    ],
)
def test_times_that_a_spreadsheet_cut_short_are_refused(read, cells, cause):
    with pytest.raises(InputError, match=f"line 2.*{cause}"):
        read("time,load\n" + "".join(f"{cell},1.5\n" for cell in cells))


@pytest.mark.parametrize("cells", [["11.2023", "12.2023", "01.2024"], ["30012024", "31012024", "01022024"]])
def test_dates_that_would_be_sorted_as_numbers_are_refused(read, cells):
    with pytest.raises(InputError, match=r"line 2.*unknown form.*--time none"):
        read(column(cells, "date"))


def test_dates_that_a_spreadsheet_half_converted_are_pointed_out(read):
    with pytest.warns(FedmonWarning, match="day and month swapped"):
        read(column(["2024-11-01", "2024-12-01", "13/01/2024", "14/01/2024"]))
    read(column(["2024-01-11", "2024-01-12", "13/01/2024", "14/01/2024"]))


def test_a_flag_says_that_the_number_beside_a_month_is_its_year(read):
    times, _ = read("date,load\nJan-10,1\nJan-11,2\n", date_order="ymd")["load"]
    assert times == ["2010-01-01T00:00:00", "2011-01-01T00:00:00"]


def test_a_time_of_day_as_bare_digits_is_not_taken_for_a_stream(read):
    content = "date,time,a\n2024-02-01,0900,1.5\n2024-02-01,0930,2.5\n"
    with pytest.raises(InputError, match=r"'time' may hold times of day.*--time 'date'"):
        read(content)
    with pytest.warns(FedmonWarning):
        assert read(content, time="date")["time"][1] == [900, 930]

import math

import pytest

from fedmon.core.errors import FedmonWarning, InputError
from fedmon.series.infer.cells import parse_number, parse_time


def column(cells, delimiter=","):
    return f"step{delimiter}a\n" + "".join(f'{step}{delimiter}"{cell}"\n' for step, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "987", "1,000"], [1234.5, 987, 1000]),
        (["1.234,5", "987", "1.000"], [1234.5, 987, 1000]),
        (["1,234,567", "1,000"], [1234567, 1000]),
        (["12,34,567.5", "1"], [1234567.5, 1]),
        (["1\xa0234,5", "2 000"], [1234.5, 2000]),
        (["1'234.5", "2"], [1234.5, 2]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1,5e-3", "2"], [0.0015, 2]),
        (["\u22125", "(12.5)", "3-", "+4"], [-5, -12.5, -3, 4]),
        (["\uff11\uff12", "3"], [12, 3]),
        (["21.5 °C", "22°C", "0"], [21.5, 22, 0]),
        (["45%", "46.5 %"], [45, 46.5]),
        (["$1,200.50", "-$3.00"], [1200.5, -3]),
        (["12 kW", "13 kW"], [12, 13]),
        (["12 µg/m³", "13 µg/m³", "14 µg/m³"], [12, 13, 14]),
        (["NA", "null", "Unavailable", "", "#DIV/0!", "-", "NaN", "1"], [None] * 7 + [1]),
        (["0.1", "5e-324", "1.7976931348623157e308"], [0.1, 5e-324, 1.7976931348623157e308]),
    ],
)
@pytest.mark.parametrize("delimiter", [",", ";"])
def test_numbers_as_people_write_them(read, cells, expected, delimiter):
    assert read(column(cells, delimiter))["a"][1] == expected


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["900 ms", "1.1 s", "2 min"], [900, 1100, 120_000]),
        (["512 KiB", "1.5 MiB", "0 B"], [512, 1536, 0]),
        (["999", "1.2 K", "3 Mil"], [999, 1200, 3e6]),
    ],
)
def test_a_stream_that_changes_its_unit_is_converted_to_the_smallest(read, cells, expected):
    with pytest.warns(FedmonWarning, match="mixes the units"):
        assert read(column(cells))["a"][1] == expected


def test_units_of_different_things_are_refused_within_a_stream_only(read):
    with pytest.raises(InputError, match=r"line 4.*'70 °F' cannot be compared"):
        read(column(["20 °C", "21 °C", "70 °F"]))
    assert read("node,time,value\na,0,20 °C\nb,0,70 °F\n") == {"a": ([0], [20]), "b": ([0], [70])}


@pytest.mark.parametrize(("delimiter", "cells"), [(",", ["1,234", "2,500"]), (";", ["987", "1.234"])])
def test_a_mark_that_may_be_either_needs_the_flag(read, delimiter, cells):
    with pytest.raises(InputError, match="--decimal"):
        read(column(cells, delimiter))
    found = {read(column(cells, delimiter), decimal=mark)["a"][1][1] for mark in ".,"}
    assert max(found) == pytest.approx(1000 * min(found))


def test_another_column_settles_the_mark(read):
    assert read("step;a;b\n0;1.200;0,5\n")["a"][1] == [1200]


def test_three_decimals_throughout_are_decimals_with_a_warning(read):
    with pytest.warns(FedmonWarning, match="--decimal"):
        assert read("step;a\n0;20,125\n1;21,500\n")["a"][1] == [20.125, 21.5]


def test_both_marks_in_one_column_are_refused(read):
    with pytest.raises(InputError, match=r"line 4.*'1,5'"):
        read(column(["1.5", "2.5", "1,5"]))


def test_an_infinite_reading_is_a_gap_with_a_warning(read):
    with pytest.warns(FedmonWarning, match=r"line 3.*infinite \(3 in all\)"):
        assert read(column(["1", "inf", "-Infinity", "1e999"]))["a"][1] == [1, None, None, None]


def test_single_fields():
    assert parse_number(" 1e3 ") == 1000
    assert all(math.isnan(parse_number(text)) for text in ("", "NA", "inf"))
    spellings = ["2023-11-14T22:13:20.5Z", "2023-11-14 23:13:20.5+01:00", 1700000000.5, "1700000000500"]
    assert {parse_time(spelling) for spelling in spellings} == {1_700_000_000_500_000_000}
    assert parse_time("1970-01-01T00:00:00.123456789") == 123_456_789
    for parse, text in [(parse_number, "1_0"), (parse_time, "soon"), (parse_time, "9999-01-01")]:
        with pytest.raises(ValueError, match=text):
            parse(text)

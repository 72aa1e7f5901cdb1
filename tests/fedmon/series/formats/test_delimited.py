import bz2
import gzip
import io
import lzma
import zipfile

import pytest

from fedmon.core.errors import FedmonWarning, InputError

HEADER = "time,Küche,b\n"
ROWS = ["2024-01-13 00:00,20.5,1200\n", "2024-01-13 01:00,-0.25,7\n", "2024-01-13 02:00,21,8\n"]
BODY = "".join(ROWS)
CLEAN = HEADER + BODY
TIMES = [f"2024-01-13T0{hour}:00:00" for hour in range(3)]
EXPECTED = {"Küche": (TIMES, [20.5, -0.25, 21]), "b": (TIMES, [1200, 7, 8])}


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("data.csv", text)
    return buffer.getvalue()


SAME_CONTENT = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "aligned by spaces": CLEAN.replace(" ", "T").replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "sep line after a mark": ("sep=,\r\n" + CLEAN).encode("utf-8-sig"),
    "padding": CLEAN.replace(",", " , "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "quoted after a space": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "title": "Plant report\n\n" + CLEAN,
    "title with delimiters": "Plant report, north, 2024\n" + CLEAN,
    "title with an open quote": 'Pipe 5" wide\n' + CLEAN,
    "metadata": "Exported,2024-02-01\nRows,3\n,,\n" + CLEAN,
    "a small table above": "lat,lon,height\n52.5,13.4,38\n\n" + CLEAN,
    "comments": "# by cron\n# a, b, c\n" + HEADER + ROWS[0] + "# restart\n" + ROWS[1] + ROWS[2] + "# end\n",
    "commented-out row": HEADER + ROWS[0] + "#2024-01-13 00:30,9,9\n" + ROWS[1] + ROWS[2],
    "commented header": "# " + CLEAN,
    "group names": ",Inside,Outside\n" + CLEAN,
    "units row": HEADER + "UTC,°C,W\n" + BODY,
    "empty rows": HEADER + "\n" + ROWS[0] + ",,\n  \n" + ROWS[1] + ROWS[2] + "\n" + ",,\n" * 50,
    "header again": HEADER + ROWS[0] + HEADER + ROWS[1] + ROWS[2],
    "totals": CLEAN + "Total,41.25,1215\nAverage,13.75,405\n",
    "count of rows": CLEAN + "(3 rows)\n",
    "footnote": CLEAN + "\nSource: the plant\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter below the header": HEADER + BODY.replace("\n", ",\n"),
    "remarks": "time,Küche,b,note\n" + BODY.replace("\n", ',"a;b\nc"\n'),
    "semicolons in remarks": "time,Küche,b,note\n" + BODY.replace("\n", ",a;b\n"),
    "totals above empty rows": CLEAN + ",,\nTotal,41.25,1215\n,,\n",
    "empty remarks": "time,Küche,b,Comment\n" + BODY.replace("\n", ",\n"),
    "pandas index": "," + HEADER + "".join(f"{index},{row}" for index, row in enumerate(ROWS)),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "unsorted": HEADER + ROWS[1] + ROWS[0] + ROWS[2],
}


@pytest.mark.parametrize("form", SAME_CONTENT)
def test_every_form_of_a_file_reads_like_the_clean_one(read, form):
    assert read(SAME_CONTENT[form]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (BODY, {"column2": EXPECTED["Küche"], "column3": EXPECTED["b"]}),
        ("Title\n" + BODY, {"column2": EXPECTED["Küche"], "column3": EXPECTED["b"]}),
        ("5\n7\n6\n", {"column1": ([0, 1, 2], [5, 7, 6])}),
        ("5\n6\n7\n", {"column1": ([0, 1, 2], [5, 6, 7])}),
        ("1,0.5\n2,0.7\n3,0.6\n", {"column2": ([1, 2, 3], [0.5, 0.7, 0.6])}),
        ("0,1\n0.5,1.5\n0.7,1.7\n", {"0": ([0, 1], [0.5, 0.7]), "1": ([0, 1], [1.5, 1.7])}),
        (",0,1\n0,5,6\n1,7,8\n", {"0": ([0, 1], [5, 7]), "1": ([0, 1], [6, 8])}),
        ("step,007,12\n0,5,6\n1,7,8\n", {"007": ([0, 1], [5, 7]), "12": ([0, 1], [6, 8])}),
        ("time,NA,-5\n0,5,6\n", {"NA": ([0], [5]), "-5": ([0], [6])}),
        ("time,1a,2b\n0,5,6\n", {"1a": ([0], [5]), "2b": ([0], [6])}),
        ("a\nNA\n5\nNA\n", {"a": ([0, 1, 2], [None, 5, None])}),
        ('a\n1\n""\n5\n', {"a": ([0, 1, 2], [1, None, 5])}),
        (
            "a,b\n,\n1,2\n,\n3,4\n",
            {"a": ([0, 1, 2, 3], [None, 1, None, 3]), "b": ([0, 1, 2, 3], [None, 2, None, 4])},
        ),
        ("a,b\n1,2\n3,4\n,\n,\n", {"a": ([0, 1], [1, 3]), "b": ([0, 1], [2, 4])}),
    ],
)
def test_the_first_row_is_a_header_only_if_it_is_not_data(read, content, expected):
    assert read(content) == expected


@pytest.mark.parametrize(
    ("content", "message", "options", "first_stream"),
    [
        ("time,Печь\n0,1\n".encode("cp1251"), "line 1.*--encoding.*Печь", {"encoding": "cp1251"}, "Печь"),
        ("time,温度\n0,1\n".encode("gbk"), "line 1.*--encoding", {"encoding": "gbk"}, "温度"),
        ("77,12,45\n1.5,2.5,3.5\n1.5,2.5,3.5\n", "--header", {"header": "1"}, "77"),
        ("level\n1,5\n2,25\n", "line 2.*--delimiter", {"delimiter": ";"}, "level"),
    ],
)
def test_a_file_in_doubt_is_refused_with_the_flag_that_settles_it(
    read, content, message, options, first_stream
):
    with pytest.raises(InputError, match=message):
        read(content)
    assert next(iter(read(content, **options))) == first_stream


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        ("just some\nwords here\n", "no rows|no column of numbers"),
        (bytes(range(256)) * 4, "not a CSV"),
        # Gzip stamps the time. In a test's name, that would differ between parallel workers.
        pytest.param(gzip.compress(CLEAN.encode())[:-12], "damaged or cut off", id="cut-off gzip"),
        (CLEAN + "2024-01-13 03:00,1,5,2\n", "line 5: has 4 cells"),
        ("time,a\n0,1,5\n1,2,5\n", "line 2: has 3 cells"),
        ('time,a,note\n0,1,"open\n1,2,x\n2,3,y\n', "line 2: a quote is never closed"),
        (
            "# note\n" + HEADER + "\n" + ROWS[0] + "\n" + ROWS[1].replace("7", "x7") + ROWS[2],
            "line 6, column 'b'",
        ),
        (HEADER + "oops,1,2\n" + BODY, "line 2, column 'time': 'oops'"),
        (CLEAN + "oops,1,2\n", "line 5, column 'time': 'oops'"),
        (HEADER + ",1,2\n" + BODY, "line 2.*has no time"),
        (CLEAN.encode() + b"2024-01-13 03:00,1,2\xe9\n", "line 5: is not UTF-8"),
    ],
)
def test_bad_files_are_refused_with_the_place_and_cause(read, content, message):
    with pytest.raises(InputError, match=f"data.csv.*({message})"):
        read(content)


def test_a_cut_off_row_is_padded_with_a_warning(read):
    with pytest.warns(FedmonWarning, match="line 5: has too few cells"):
        assert read(CLEAN + "2024-01-13 03:00,4")["b"][1] == [1200, 7, 8, None]


def test_cells_beyond_the_first_rows_may_be_of_another_form(read):
    rows = "".join(f"{step},{step}\n" for step in range(500))
    assert read(f'step,a\n{rows}500,"1,234.5"\n501,Unavailable \n')["a"][1][-3:] == [499, 1234.5, None]

"""Exports that are more than a table: InfluxDB's annotated CSV, and Prometheus' range queries."""

import json
import re
from array import array
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fedmon.core.errors import InputError
from fedmon.series.columns import EmptyError, Remarks
from fedmon.series.formats.delimited import split_rows
from fedmon.series.formats.opening import TextFile
from fedmon.series.formats.rows import text_columns
from fedmon.series.limits import MAX_DOCUMENT_BYTES, check_limit
from fedmon.series.table import Table

_INFLUX_HEADER = re.compile(
    r"^,?result,table,.*\b_time\b|^#datatype,.*\n(#.*\n)*,error,reference", re.MULTILINE
)
_INFLUX_BOOKKEEPING = ("", "table", "_start", "_stop")


def is_influx(file: TextFile) -> bool:
    return _INFLUX_HEADER.search(file.start) is not None


def is_json(file: TextFile) -> bool:
    return re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', file.start) is not None


class _Schema(NamedTuple):
    names: list[str]
    labels: set[str]


def influx_table(file: TextFile, remarks: Remarks) -> Table:
    """Give all the tables of a Flux result as one, though their columns may differ."""
    lines = array("q")
    tables = []
    labels: set[str] = set()
    for schema, records in groupby(_influx_records(file, lines), key=lambda record: record[0]):
        columns = text_columns((cells for _, cells in records), len(schema.names))
        tables.append(pa.table(dict(zip(schema.names, columns, strict=True))))
        labels |= schema.labels
    if not tables:
        raise EmptyError(f"{file.source}: has no rows of readings")
    whole = pa.concat_tables(tables, promote_options="default")
    names = sorted(whole.column_names, key=lambda name: name == "result")
    remarks.note("InfluxDB CSV")
    columns = [whole[name].fill_null("") for name in names]
    table = Table(file.source, names, columns, lambda row: f"line {lines[row]}", remarks, ",")
    table.labels = [column for column, name in enumerate(names) if name in labels] or None
    return table


def _influx_records(file: TextFile, lines: "array[int]") -> Iterator[tuple[_Schema, list[str]]]:
    """Yield each record with its table's schema. Annotations, or a new header, start another table."""
    annotations: dict[str, list[str]] = {}
    header: list[str] = []
    for line, cells in split_rows(file.source, file.lines(), ",", whole=True):
        if cells[0].startswith("#"):
            annotations = {cells[0]: cells} | ({} if header else annotations)
            header = []
        elif not any(cells):
            continue
        elif not header or ("_time" in cells and "table" in cells) or cells[1:] == ["error", "reference"]:
            annotations, header = {} if header else annotations, cells
            kept = [column for column, name in enumerate(header) if name not in _INFLUX_BOOKKEEPING]
            defaults = annotations.get("#default", []) + [""] * len(header)
            schema = _Schema([header[column] for column in kept], _influx_labels(header, annotations))
        elif header[-2:] == ["error", "reference"]:
            raise InputError(f"{file.source}, line {line}: the query failed: {cells[-2:][0]!r}")
        elif len(cells) != len(header):
            raise InputError(
                f"{file.source}, line {line}: has {len(cells)} cells, but its header has {len(header)}"
            )
        else:
            lines.append(line)
            yield schema, [cells[column] or defaults[column] for column in kept]


def _influx_labels(header: list[str], annotations: dict[str, list[str]]) -> set[str]:
    if "#group" in annotations:
        grouped = {name for name, flag in zip(header, annotations["#group"], strict=False) if flag == "true"}
        if grouped - set(_INFLUX_BOOKKEEPING) and "_value" not in header:
            return grouped | {"result"}
    if "_value" in header:
        return set(header) - {"_time", "_value"}
    # After a pivot the fields are columns too, and only their types tell them from the tags.
    types = zip(header, annotations.get("#datatype", []), strict=False)
    return {name for name, kind in types if kind == "string"}


def prometheus_table(file: TextFile, remarks: Remarks) -> Table:
    """Give the answer of `/api/v1/query_range`, as a long table with a column for each label."""
    source = file.source
    check_limit(source, file.path.stat().st_size, MAX_DOCUMENT_BYTES, "bytes of JSON")
    try:
        answer = json.loads(file.path.read_bytes(), object_hook=_compact_series)
    except json.JSONDecodeError as error:
        hint = "; `fedmon agent` reads lines of JSON" if error.msg == "Extra data" else ""
        raise InputError(f"{source}, line {error.lineno}: is not valid JSON: {error.msg}{hint}") from None
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(
            f'{source}: is damaged: each series needs "values": [[time, "value"], ...]'
        ) from None
    series = _range_result(source, answer)
    said = _server_warnings(answer)
    remarks.warnings += [f"{source}: the server warns: {text}" for text in said]
    if histograms := sum("histograms" in each for each in series):
        remarks.warnings.append(f"{source}: left out the native histograms of {histograms:,} series")
    series = [each for each in series if isinstance(each.get("samples"), _Samples)]
    if not series:
        raise EmptyError("; ".join([f"{source}: the query matched no series with values", *said]))
    sizes = [len(each["samples"].times) for each in series]
    labels = sorted({label for each in series for label in each["metric"]})
    columns = [
        pa.chunked_array(
            [pa.repeat(str(each["metric"].get(label, "")), n) for each, n in zip(series, sizes, strict=True)]
        )
        for label in labels
    ]
    samples = [pa.chunked_array(chunks) for chunks in zip(*(each["samples"] for each in series), strict=True)]
    starts = np.cumsum([0, *sizes])

    def place(row: int) -> str:
        number = int(np.searchsorted(starts, row, side="right"))
        return f"series {number}, sample {row - starts[number - 1] + 1}"

    remarks.note("Prometheus JSON")
    # The samples come first, so that a flag finds them and not a label that is called `time` or `value`.
    names = ["time", "value", *labels]
    return Table(source, names, samples + columns, place, remarks, labels=list(range(2, len(names))))


def _server_warnings(answer: Any) -> list[str]:
    """List what the server says is wrong with its answer. VictoriaMetrics only sets `isPartial`."""
    if not isinstance(answer, dict):
        return []
    said = [answer.get(key) for key in ("warnings", "infos")]
    texts = [repr(text)[:300] for each in said if isinstance(each, list) for text in each]
    return [*texts, "the answer is partial"] if answer.get("isPartial") is True else texts


class _Samples(NamedTuple):
    times: pa.Array
    values: pa.Array


def _compact_series(entry: dict[str, Any]) -> dict[str, Any]:
    """Turn each series into arrays as soon as it is parsed, so that its lists do not pile up."""
    if isinstance(entry.get("metric"), dict) and entry.get("values"):
        seconds, values = zip(*entry.pop("values"), strict=True)
        milliseconds = pa.array(
            [round(float(second) * 1000) for second in seconds], pa.timestamp("ms", "UTC")
        )
        entry["samples"] = _Samples(milliseconds, pa.array(map(str, values), pa.string()))
    return entry


def _range_result(source: str, answer: Any) -> list[dict[str, Any]]:
    if isinstance(answer, dict):
        if answer.get("status") == "error":
            raise InputError(f"{source}: the query failed: {answer.get('error')!r}")
        answer = answer.get("data", answer)
    if isinstance(answer, dict):
        if answer.get("resultType") in ("vector", "scalar", "string"):
            raise InputError(f"{source}: holds a single instant; export /api/v1/query_range instead")
        answer = answer.get("result")
    if not (isinstance(answer, list) and all(isinstance(each, dict) and "metric" in each for each in answer)):
        raise InputError(f"{source}: is JSON, but not the answer to a Prometheus range query; save it as CSV")
    return answer

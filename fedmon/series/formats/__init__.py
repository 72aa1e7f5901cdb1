"""File formats, each read into a `Table`. A file's first bytes say which it is, not its name."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fedmon.core.errors import InputError
from fedmon.series.columns import Remarks
from fedmon.series.formats import delimited, excel, exports, frames
from fedmon.series.formats.opening import Scratch, as_utf8, unpacked
from fedmon.series.options import ReadOptions
from fedmon.series.table import Table


@contextmanager
def open_tables(path: Path, options: ReadOptions) -> Iterator[list[Table]]:
    """Yield the file's tables, mostly one. Their rows can be traced to their lines until the block ends."""
    source, remarks = str(path), Remarks()
    with Scratch() as scratch:
        file = unpacked(path, scratch, remarks)
        with file.open("rb") as handle:
            magic = handle.read(8)
        if magic.startswith(b"PAR1"):
            yield [frames.parquet_table(source, file, remarks)]
        elif magic.startswith((excel.XLSX_MAGIC, excel.XLS_MAGIC)):
            yield [excel.excel_table(source, file, options, remarks)]
        else:
            if path.suffix.lower() in (".parquet", ".xlsx") and not _is_delimited(file):
                raise InputError(f"{source}: is empty or damaged, or is not a {path.suffix} file")
            text = as_utf8(source, file, options.encoding, scratch, remarks)
            if exports.is_json(text):
                yield [exports.prometheus_table(text, remarks)]
            elif exports.is_influx(text):
                yield [exports.influx_table(text, remarks)]
            else:
                yield delimited.delimited_tables(text, options, scratch, remarks)


def _is_delimited(file: Path) -> bool:
    with file.open("rb") as handle:
        lines = handle.read(4096).splitlines()
    return len(lines) > 1 and any(mark in lines[1] for mark in b",;\t")

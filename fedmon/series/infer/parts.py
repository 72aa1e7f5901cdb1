"""A time whose parts are in several columns: a date and a time of day, or year, month, day and so on."""

import pyarrow as pa
import pyarrow.compute as pc

from fedmon.series.arrow import Column, on_distinct
from fedmon.series.infer.roles import is_half_of_day
from fedmon.series.infer.vocabulary import time_key
from fedmon.series.table import Table


def joined_time(table: Table, columns: list[int]) -> Column:
    """Give the columns as one, in a spelling that `parse_moments` reads."""
    parts = [table.columns[column] for column in columns]
    if len(parts) == 1:
        return parts[0]
    if is_half_of_day(parts[-1]):
        return pc.binary_join_element_wise(joined_time(table, columns[:-1]).cast(pa.string()), parts[-1], " ")
    if pa.types.is_timestamp(parts[0].type):
        parts[0] = parts[0].cast(pa.date32())
    texts = [pc.utf8_trim_whitespace(part.cast(pa.string())) for part in parts]
    second = time_key(table.names[columns[1]])
    if len(texts) == 2 and second == "month":
        return pc.binary_join_element_wise(*texts, "1", "-")
    if len(texts) == 2 and second in ("quarter", "week"):
        return pc.binary_join_element_wise(texts[0], pc.utf8_ltrim(texts[1], "qQwW"), f"-{second[0].upper()}")
    if len(texts) > 2 and second != "hour":
        texts = [pc.binary_join_element_wise(*texts[:3], "-"), *texts[3:]]
    else:
        texts[0] = on_distinct(texts[0], lambda days: pc.replace_substring_regex(days, "[ T]00:00:00$", ""))
    if len(texts) == 1:
        return texts[0]
    clock = pc.binary_join_element_wise(*(pc.utf8_lpad(text, 2, "0") for text in texts[1:]), ":")
    return pc.binary_join_element_wise(
        texts[0], on_distinct(clock, _with_colons), " ", null_handling="replace"
    )


def _with_colons(clocks: pa.Array) -> pa.Array:
    """Give `18.00.00` and `18` as `18:00:00` and `18:00`."""
    clocks = pc.replace_substring_regex(clocks, r"^(\d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2:\3")
    return pc.replace_substring_regex(clocks, r"^(\d\d)$", r"\1:00")

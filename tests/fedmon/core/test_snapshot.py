import numpy as np
import pytest

from fedmon.core.errors import InputError
from fedmon.core.snapshot import Stateful, dump_snapshot, parse_snapshot


class Before(Stateful):
    saved = ("_table", "count", "dropped")

    def __init__(self):
        self._table = np.zeros(1, [("a", "f8"), ("inner", [("b", "i4"), ("gone", "i8")]), ("ring", "f4", 2)])
        self.count, self.dropped = 0, b""


class After(Stateful):
    saved = ("_table", "count", "added")

    def __init__(self):
        layout = [("ring", "f4", 3), ("inner", [("new", "f8"), ("b", "i8")]), ("a", "f8")]
        self._table = np.array([([9, 9, 9], (0.5, 0), 0.0)], layout)
        self.count, self.added = 0, "default"


@pytest.mark.parametrize("compress", [False, True])
def test_fields_may_be_added_dropped_moved_and_widened(compress):
    old, new = Before(), After()
    old._table = np.array([(1.5, (2, 3), [4, 5]), (6.5, (7, 8), [1, 2])], old._table.dtype)
    old.count = 7
    with parse_snapshot("thing", dump_snapshot("thing", old.save(), compress=compress)) as state:
        new.load(state)
    assert (new.count, new.added) == (7, "default")
    assert new._table["a"].tolist() == [1.5, 6.5]
    assert new._table["inner"].tolist() == [(0.5, 2), (0.5, 7)]
    assert new._table["ring"].tolist() == [[4, 5, 9], [1, 2, 9]]
    assert new._table.flags.writeable


def test_a_snapshot_of_another_kind_or_a_later_version_is_refused():
    snapshot = dump_snapshot("thing", {})
    with (
        pytest.raises(InputError, match="not a snapshot of a fedmon other"),
        parse_snapshot("other", snapshot),
    ):
        pass
    later = snapshot[:4] + b"\x09" + snapshot[5:]
    with pytest.raises(InputError, match="version 9"), parse_snapshot("thing", later):
        pass

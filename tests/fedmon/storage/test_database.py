import sqlite3
from types import SimpleNamespace

import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fedmon.core.errors import FedmonWarning, InputError
from fedmon.storage.database import Database

STEPS = st.one_of(
    st.tuples(st.just("append"), st.integers(0, 3), st.sampled_from([1, 7, 3000])),
    st.tuples(st.just("commit"), st.sampled_from([0, 40, 100])),
    st.tuples(st.just("drop"), st.integers(0, 3)),
    st.tuples(st.just("crash")),
)


@settings(max_examples=40)
@given(st.lists(STEPS, min_size=10, max_size=40))
def test_blocks_read_back_as_appended_and_a_crash_leaves_the_last_commit(tmp_path_factory, steps):
    folder = tmp_path_factory.mktemp("state")
    database, now = Database(folder, "test", 1, ""), 0
    blocks, committed = {}, {}
    numbers = list(range(4))
    for count, (kind, *details) in enumerate(steps):
        if kind == "append":
            block, data = numbers[details[0]], bytes([count]) * details[1]
            database.append(block, len(blocks.get(block, b"")), data)
            blocks[block] = blocks.get(block, b"") + data
        elif kind == "drop":
            database.drop(numbers[details[0]])
            blocks.pop(numbers[details[0]], None)
            numbers[details[0]] = max(numbers) + 1
        elif kind == "commit":
            database.commit(now := now + details[0])
            committed = dict(blocks)
        else:
            database.close()
            database, blocks = Database(folder, "test", 1, ""), dict(committed)
        assert {block: database.read(block) for block in blocks} == blocks
    database.close()


def test_the_tail_stays_short(tmp_path):
    database = Database(tmp_path, "test", 1, "")
    for second in range(200):
        for block in range(5):
            database.append(block, second, b"x")
        database.commit(second)
    assert database.query("SELECT count(*) FROM tail")[0][0] <= 5 * 62
    database.close()


def test_what_is_not_our_state_is_refused_and_left_alone(tmp_path):
    Database(tmp_path, "newer", 2, "").close()
    (tmp_path / "text.db").write_text("Some notes of the user's own.\n" * 20)
    foreign = sqlite3.connect(tmp_path / "foreign.db")
    foreign.execute("CREATE TABLE theirs (x)")
    foreign.close()
    for kind, cause in [("newer", "upgrade fedmon"), ("text", "damaged"), ("foreign", "another --state")]:
        content = (tmp_path / f"{kind}.db").read_bytes()
        with pytest.raises(InputError, match=f"{kind}.db: .*{cause}"):
            Database(tmp_path, kind, 1, "")
        assert (tmp_path / f"{kind}.db").read_bytes() == content


def test_an_older_file_is_upgraded_and_a_new_one_gets_every_upgrade(tmp_path):
    schema, upgrades = "CREATE TABLE one (x);", ["CREATE TABLE two (x);", "INSERT INTO two VALUES (3);"]
    Database(tmp_path, "older", 2, schema, upgrades[:1]).close()
    for kind in ("older", "new"):
        database = Database(tmp_path, kind, 3, schema, upgrades)
        assert database.query("SELECT x FROM two") == database.query("PRAGMA user_version") == [(3,)]
        database.close()


def test_a_commit_is_flushed_to_the_drive_unless_told_otherwise(tmp_path):
    database = Database(tmp_path, "test", 1, "")
    database.set_fact("a", 1)
    database.commit(0.0, flush=False)
    assert (database.is_flushed, database.query("PRAGMA synchronous")) == (False, [(1,)])
    database.commit(1.0)
    assert (database.is_flushed, database.query("PRAGMA synchronous")) == (True, [(2,)])
    assert database.query("PRAGMA fullfsync") == [(1,)]
    database.close()


def test_a_network_file_system_gets_no_write_ahead_log(tmp_path, monkeypatch):
    Database(tmp_path / "share", "test", 1, "").close()
    kinds = {"/": "ext4", str(tmp_path): "nfs4", str(tmp_path / "disk"): "xfs"}
    mounts = [SimpleNamespace(mountpoint=place, fstype=kind, opts="rw") for place, kind in kinds.items()]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    with pytest.warns(FedmonWarning, match=r"network file system \(nfs4\)"):
        remote = Database(tmp_path / "share", "test", 1, "")
    local = Database(tmp_path / "disk", "test", 1, "")
    for database, mode in ((remote, "truncate"), (local, "wal")):
        assert database.query("PRAGMA journal_mode") == [(mode,)]
        database.close()

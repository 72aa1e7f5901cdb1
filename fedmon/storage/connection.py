"""Opening a state folder's SQLite file: its lock, its version, and what makes a commit last."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path

import psutil

from fedmon.core.errors import FedmonError, InputError, warn

_LOCK_SECONDS = 2.0
_CHECKPOINT_BYTES = 4 * 1024 * 1024
_NETWORK_FILE_SYSTEMS = frozenset(
    {
        "nfs",
        "nfs4",
        "cifs",
        "smb3",
        "smbfs",
        "afpfs",
        "webdav",
        "afs",
        "9p",
        "ceph",
        "lustre",
        "glusterfs",
        "sshfs",
    }
)


class DiskError(FedmonError):
    """The state folder cannot be written to just now."""


def take_lock(folder: Path, kind: str) -> sqlite3.Connection:
    """Lock a state folder. SQLite's lock works on every system, and ends however the process does."""
    try:
        lock = sqlite3.connect(folder / f"{kind}.lock", timeout=_LOCK_SECONDS, check_same_thread=False)
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise DiskError(f"{folder}: cannot lock this state folder: {error}") from None
        raise InputError(
            f"{folder}: another fedmon {kind} is running with this state folder; give each its own --state"
        ) from None
    return lock


def connect(
    path: Path, version: int, schema: str, upgrades: Sequence[str], page_bytes: int
) -> sqlite3.Connection:
    """Open the file, and make it or bring it up to `version` in one transaction."""
    connection = sqlite3.connect(path, check_same_thread=False)
    found = _version(connection, path, version)
    connection.execute(f"PRAGMA page_size = {page_bytes}")  # It acts only on a new file.
    # On macOS, a plain fsync leaves the data in the drive's cache. Elsewhere this changes nothing.
    connection.execute("PRAGMA fullfsync = ON")
    connection.execute("PRAGMA synchronous = FULL")
    if file_system := network_file_system(path):
        warn(
            f"{path.parent} is on a network file system ({file_system}), where commits are slow and only as "
            "safe as its locks; a --state on a local disk is better"
        )
    # A write-ahead log needs shared memory, which a network file system cannot give.
    connection.execute(f"PRAGMA journal_mode = {'TRUNCATE' if file_system else 'WAL'}")
    (page_bytes,) = connection.execute("PRAGMA page_size").fetchone()
    connection.execute(f"PRAGMA wal_autocheckpoint = {_CHECKPOINT_BYTES // page_bytes}")
    if found < version:
        script = "".join(upgrades[found - 1 :] if found else [schema, *upgrades])
        connection.executescript(f"BEGIN; {script} PRAGMA user_version = {version}; COMMIT;")
    return connection


def network_file_system(path: Path) -> str:
    """Name the kind of network file system that holds a path. Returns nothing for a local one."""
    try:
        mounts = psutil.disk_partitions(all=True)
    except OSError:
        return ""
    place = path.resolve()
    above = [mount for mount in reversed(mounts) if place.is_relative_to(mount.mountpoint)]
    if not above:
        return ""
    mount = max(above, key=lambda mount: len(mount.mountpoint))
    is_remote = mount.fstype.removeprefix("fuse.") in _NETWORK_FILE_SYSTEMS or "remote" in mount.opts.split(
        ","
    )
    return mount.fstype if is_remote else ""


def _version(connection: sqlite3.Connection, path: Path, newest: int) -> int:
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    if found > newest:
        raise InputError(
            f"{path}: {path.stem} state version {found} is unknown to this fedmon, which reads up to "
            f"version {newest}; upgrade fedmon"
        )
    if not found and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise InputError(f"{path}: this database is not a fedmon {path.stem}'s state; choose another --state")
    return found

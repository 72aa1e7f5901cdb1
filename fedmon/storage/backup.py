"""Copying a state folder while its process runs."""

import sqlite3
from contextlib import closing
from pathlib import Path

from fedmon.core.errors import FedmonError, InputError
from fedmon.core.files import check_output_folder, output_folder

_FILES = ("server.db", "agent.db")
_BUSY_SECONDS = 60.0


def back_up(state: Path, out: Path) -> list[Path]:
    """Make `out` a state folder that holds all that `state` has committed. Returns the files written.

    `VACUUM INTO` reads one snapshot and holds up no writer. SQLite's backup API starts over at each write,
    so it never finishes on a busy file.
    """
    names = [name for name in _FILES if (state / name).is_file()]
    if not names:
        raise InputError(f"{state}: this is not the --state folder of a coordinator or an agent")
    if any(found for name in names for found in out.glob(f"{name}*")):
        raise InputError(f"{out}: this folder already holds a state; give each backup a new folder")
    check_output_folder(out)
    out.mkdir(parents=True, exist_ok=True, mode=0o700)
    with output_folder(out) as scratch:
        for name in names:
            _copy(state / name, scratch / name)
    return [out / name for name in names]


def _copy(source: Path, target: Path) -> None:
    try:
        with closing(
            sqlite3.connect(f"{source.resolve().as_uri()}?mode=ro", _BUSY_SECONDS, uri=True)
        ) as file:
            file.execute("VACUUM INTO ?", (str(target.resolve()),))
    except sqlite3.OperationalError as error:
        raise FedmonError(f"{source}: cannot copy it to {target.parents[1]}: {error}") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{source}: this state is damaged: {error}") from None

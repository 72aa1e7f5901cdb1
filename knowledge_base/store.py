"""A knowledge base on disk: a folder with records.jsonl, and the journal of a build that has not ended."""

import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from fedmon.core.errors import InputError
from fedmon.core.files import read_bytes, write_whole
from metalearning.model.records import RECORDS_FILE, Record, parse_records, read_records

SHIPPED_RECORDS = Path(__file__).with_name(RECORDS_FILE)
JOURNAL_FILE = "unfinished.jsonl"
_REPORT_FILE = "report.json"


def gather_records(paths: Sequence[Path] = (), shipped: bool = True) -> list[Record]:
    """The shipped records, and those in files or folders. Of two with one name, the later counts."""
    sources = [SHIPPED_RECORDS, *paths] if shipped else paths
    return _latest(record for source in sources for record in read_records(source))


def stored_records(folder: Path) -> list[Record]:
    """All that `folder` holds, with what an interrupted build left."""
    records, journal = folder / RECORDS_FILE, folder / JOURNAL_FILE
    finished = read_records(records) if records.exists() else []
    unfinished = parse_records(_whole_lines(read_bytes(journal)), journal) if journal.exists() else []
    return _latest([*finished, *unfinished])


def add_to_journal(folder: Path, record: Record) -> None:
    """Keep `record` even if the process is killed next. records.jsonl stays as it was."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / JOURNAL_FILE).open("ab+") as journal:
        if journal.tell():
            journal.seek(-1, os.SEEK_END)
            if journal.read(1) != b"\n":
                journal.seek(0)
                journal.truncate(len(_whole_lines(journal.read())))
        journal.write(record.to_line())
        journal.flush()
        os.fsync(journal.fileno())


def settle(folder: Path) -> list[Record]:
    """Move the journal's records into records.jsonl, in the order of their names."""
    records = stored_records(folder)
    write_whole(folder / RECORDS_FILE, b"".join(record.to_line() for record in records))
    (folder / JOURNAL_FILE).unlink(missing_ok=True)
    return records


def add_run(run: Path, folder: Path, source: str = "", credit: str = "") -> Record:
    """Add the search of a finished run, given its output folder or its report.json."""
    report = run / _REPORT_FILE if run.is_dir() else run
    content = read_bytes(report)
    try:
        tuning = json.loads(content)["tuning"]
        # Named by its content: adding a run twice leaves one record, and the next run in `run` gets its own.
        digest = hashlib.sha256(json.dumps(tuning, sort_keys=True).encode()).hexdigest()[:12]
        labels = {"name": f"run/{digest}", "source": source or f"run/{digest}", "credit": credit}
        record = Record.from_json({**tuning, **labels})
    except InputError as error:
        raise InputError(f"{report}: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError(
            f"{report}: it holds no search. Give the output of a `fedmon run` or `fedmon forecast` that tuned"
        ) from None
    if not any(len(trials) > 1 for trials in record.best.values()):
        raise InputError(f"{report}: its search tried fewer than two families, so it has nothing to teach")
    stored_records(folder)  # Refuses a damaged knowledge base before anything is written into it.
    add_to_journal(folder, record)
    settle(folder)
    return record


def _whole_lines(content: bytes) -> bytes:
    """A kill can cut the last line short."""
    return content[: content.rfind(b"\n") + 1]


def _latest(records: Iterable[Record]) -> list[Record]:
    by_name = {record.name: record for record in records}
    return [by_name[name] for name in sorted(by_name)]

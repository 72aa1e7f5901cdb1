"""Making many records, in parallel, so that a killed build goes on where it stopped."""

import logging
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from fedmon.core.errors import FedmonError, FedmonWarning, InputError
from fedmon.core.files import check_output_folder
from fedmon.core.processors import usable_cores
from knowledge_base.datasets import DataSet
from knowledge_base.measure import SAMPLED_CLIENTS, make_record
from knowledge_base.store import add_to_journal, settle, stored_records
from metalearning.model.records import OBJECTIVES, Record


@dataclass(frozen=True)
class Built:
    """What a build did."""

    made: int
    reused: int
    skipped: int
    total: int
    """The records now in the folder."""
    cpu_seconds: float
    """Spent on the records that were made, in all processes."""


@dataclass(frozen=True)
class _Outcome:
    record: Record | None
    notes: tuple[str, ...]
    cpu_seconds: float


def build_records(
    sets: Sequence[DataSet],
    folder: Path,
    workers: int = 0,
    sampled_clients: int = SAMPLED_CLIENTS,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Built:
    """Make the records that `folder` lacks. `workers=0` uses every core. A bad set costs only a warning."""
    if not sets:
        raise InputError("there is nothing to build: name a folder of data, or ask for synthetic sets")
    if repeated := [name for name, count in Counter(one.name for one in sets).items() if count > 1]:
        raise InputError(f"two data sets would both be named {repeated[0]}; rename one of their folders")
    check_output_folder(folder)
    stored = {record.name: record for record in stored_records(folder)}
    waiting = [one for one in sets if not _is_current(stored.get(one.name), one)]
    reused, made, cpu_seconds = len(sets) - len(waiting), 0, 0.0
    on_progress(reused, len(sets))
    with closing(_attempt_all(waiting, workers or usable_cores(), sampled_clients)) as outcomes:
        for done, outcome in enumerate(outcomes, reused + 1):
            if outcome.record:
                add_to_journal(folder, outcome.record)
                made, cpu_seconds = made + 1, cpu_seconds + outcome.cpu_seconds
            for note in outcome.notes:
                warnings.warn(note, FedmonWarning, stacklevel=2)
            on_progress(done, len(sets))
    if not made + reused:
        raise InputError(f"none of the {len(sets)} data sets could be made into a record")
    return Built(made, reused, len(waiting) - made, len(settle(folder)), cpu_seconds)


def _is_current(record: Record | None, data_set: DataSet) -> bool:
    """A record from before an objective existed is made again, as is one whose data has changed."""
    if record is None or not record.best.keys() >= set(OBJECTIVES):
        return False
    return record.fingerprint == data_set.fingerprint()


def _attempt(data_set: DataSet, sampled_clients: int) -> _Outcome:
    start, record, notes = _cpu_seconds(), None, []
    with threadpool_limits(1), warnings.catch_warnings(record=True, action="ignore") as caught:
        warnings.simplefilter("default", FedmonWarning)
        try:
            record = make_record(data_set, sampled_clients)
        except InputError as error:
            notes.append(f"skipped {error}")
    notes += [str(warning.message) for warning in caught if warning.category is FedmonWarning]
    return _Outcome(record, tuple(notes), _cpu_seconds() - start)


def _attempt_all(
    sets: Sequence[DataSet], workers: int, sampled_clients: int
) -> Generator[_Outcome, None, None]:
    if min(workers, len(sets)) <= 1:
        yield from (_attempt(one, sampled_clients) for one in sets)
        return
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        for future in as_completed([pool.submit(_attempt, one, sampled_clients) for one in sets]):
            yield future.result()
    except BrokenExecutor:
        raise FedmonError("a worker process died; the same command carries on from here") from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown()


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.lastResort = logging.NullHandler()
    threading.Thread(target=follow_parent, daemon=True).start()


def _cpu_seconds() -> float:
    """Prophet does its work in a child process."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system

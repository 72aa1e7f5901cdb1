import os
import signal
import subprocess
import sys

import psutil
import pytest

from fedmon.core.errors import FedmonError
from fedmon.job import JobOptions
from server import Federation, LocalGrid

SCRIPT = """
import sys
sys.path.append(sys.path.pop(0))  # The user's own modules come after the installed ones.
from fedmon.demo import demo_fleet
from fedmon.job import JobOptions
from server import Federation, LocalGrid
sys.path.insert(0, sys.path.pop())

print("started")
with LocalGrid(demo_fleet(days=1), nodes=2) as grid:
    print(len(Federation(grid, JobOptions()).streams), flush=True)
    input()
"""


def test_workers_need_no_main_guard_ignore_the_users_modules_and_end_with_their_parent(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    for name in ("server.py", "client.py"):
        (tmp_path / name).write_text("raise SystemExit('a module of the user was run')")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, **pipes) as script:
        assert [script.stdout.readline(), script.stdout.readline()] == ["started\n", "12\n"]
        workers = psutil.Process(script.pid).children()
        assert [worker.net_connections() for worker in workers] == [[], []]
        script.kill()
    _, left = psutil.wait_procs(workers, timeout=10)
    assert [worker for worker in left if worker.status() != psutil.STATUS_ZOMBIE] == []


def test_a_worker_that_is_killed_ends_the_job_with_a_clear_error(fleet):
    others = psutil.Process().children()
    with LocalGrid(fleet, nodes=1) as grid:
        (worker,) = set(psutil.Process().children()) - set(others)
        os.kill(worker.pid, signal.SIGKILL)
        with pytest.raises(FedmonError, match="ended by signal 9"):
            Federation(grid, JobOptions())


def test_an_app_that_cannot_be_imported_is_named(fleet):
    with (
        pytest.raises(FedmonError, match="No module named 'no_such_app'"),
        LocalGrid(fleet, "no_such_app:app", 1) as grid,
    ):
        Federation(grid, JobOptions())

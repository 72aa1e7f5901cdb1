import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from knowledge_base import gather_records
from metalearning import MetaModel, read_records


def running(processes):
    alive = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            alive += [process] if process.status() != psutil.STATUS_ZOMBIE else []
    return alive


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.05)
    raise AssertionError("it never happened")


def test_a_killed_parallel_build_leaves_no_worker_and_resumes(fedmon_command, tmp_path):
    arguments = ["kb", "build", "--synthetic", "3", "--workers", "2", "--out", str(tmp_path)]
    journal = tmp_path / "unfinished.jsonl"
    with subprocess.Popen([Path(sys.executable).with_name("fedmon"), *arguments]) as build:
        wait_until(lambda: build.poll() is not None or (journal.exists() and journal.stat().st_size))
        workers = psutil.Process(build.pid).children()
        build.kill()
    assert len(workers) >= 2
    wait_until(lambda: not running(workers))
    kept = journal.read_bytes().splitlines(keepends=True)

    done = fedmon_command(*arguments, "--workers", "1")
    assert f"Already there: {len(kept)}." in done.stdout
    lines = [record.to_line() for record in read_records(tmp_path)]
    assert len(lines) == 3
    assert set(kept) <= set(lines)


def test_training_and_scoring_on_ones_own_records(fedmon_command, tmp_path):
    own = gather_records()[-30:]
    (tmp_path / "own.jsonl").write_bytes(b"".join(record.to_line() for record in own))
    common = [tmp_path / "own.jsonl", "--no-shipped", "--out", tmp_path]
    assert "Trained on 30 records" in fedmon_command("meta", "train", *common).stdout
    assert MetaModel.load(tmp_path).recommend(own[0].features, "messages").starts

    done = fedmon_command("meta", "evaluate", *common, "--folds", 2, "--classifiers", "logistic_regression")
    for text in (done.stdout, (tmp_path / "scores.json").read_text()):
        assert "fixed top three" in text
        assert "logistic_regression" in text


def test_missing_records_are_named(fedmon_command, tmp_path):
    done = fedmon_command("meta", "train", tmp_path / "absent.jsonl", "--out", tmp_path, expect=2)
    assert "absent.jsonl" in done.stderr

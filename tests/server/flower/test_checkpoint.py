import math
from dataclasses import replace
from pathlib import Path

import pytest

from client import build_client_app
from fedmon.core.errors import InputError
from fedmon.job.messages import unpack
from server.flower.checkpoint import Checkpoint


def counting(tried, stop_after=math.inf):
    def mod(message, context, call_next):
        if message.metadata.message_type == "evaluate.candidates":
            if len(tried) >= stop_after:
                raise KeyboardInterrupt
            tried.extend(unpack(message)["shared"]["candidates"])
        return call_next(message, context)

    return build_client_app(mods=[mod])


@pytest.fixture
def interrupted(job, fleet, tmp_path):
    path = tmp_path / "search.json"
    with pytest.raises(KeyboardInterrupt):
        job(fleet[:2], nodes=1, trials=10, checkpoint=str(path), app=counting([], stop_after=8))
    return str(path)


def test_an_interrupted_search_resumes_to_the_same_result(job, fleet, interrupted):
    tried = []
    resumed = job(fleet[:2], nodes=1, trials=10, checkpoint=interrupted, app=counting(tried))
    whole = job(fleet[:2], trials=10)
    assert len(tried) == 2
    assert resumed.report["tuning"] == whole.report["tuning"]
    assert resumed["wire.bin"] == whole["wire.bin"]


def test_a_search_resumes_without_a_client_that_is_gone(job, fleet, interrupted):
    report = job(fleet[:1], trials=10, checkpoint=interrupted).report
    assert "resuming the search after trial 8" in report["notes"][0]
    assert report["searched_on"] == ["a"]


def test_a_checkpoint_of_other_data_or_options_is_not_used(job, fleet, interrupted):
    other_data = [fleet[0], replace(fleet[2], name="b")]
    assert "starts anew" in job(other_data, checkpoint=interrupted).report["notes"][0]
    assert "starts anew" in job(other_data, checkpoint=interrupted, error="2").report["notes"][0]


def test_a_file_that_is_no_checkpoint_is_not_overwritten(job, fleet, tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("mine")
    with pytest.raises(InputError, match=r"notes\.txt: not a fedmon checkpoint"):
        job(fleet, checkpoint=str(path))
    assert path.read_text() == "mine"


def test_version_1_opens():
    state = Checkpoint.load(Path(__file__).parents[2] / "formats" / "checkpoint" / "v1.json")
    assert [candidate.family for candidate in state.candidates] == ["lasso", "huber"]
    assert state.columns["a"].losses == (0.5, math.inf)
    assert state.spec.periods == (24.0,)

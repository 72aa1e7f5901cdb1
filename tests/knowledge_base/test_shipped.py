import json

import pytest

from fedmon.tuning.families import families_for
from knowledge_base import gather_records
from knowledge_base.store import SHIPPED_RECORDS
from metalearning.model.evaluation import evaluate
from metalearning.model.meta_model import SHIPPED_MODEL
from metalearning.model.records import OBJECTIVES
from metalearning.model.regret import RegretTable
from metalearning.search.space import within


@pytest.fixture(scope="module")
def records():
    return gather_records()


def test_one_command_rebuilds_the_shipped_model(fedmon_command, tmp_path):
    fedmon_command("meta", "train", "--out", tmp_path)
    same = json.loads((tmp_path / SHIPPED_MODEL.name).read_bytes()) == json.loads(SHIPPED_MODEL.read_bytes())
    assert same, "run `fedmon meta train --out metalearning`"


def test_the_records_are_enough_credited_and_fit_in_a_flower_bundle(records):
    synthetic = sum(record.name.startswith("synthetic/") for record in records)
    assert len(records) - synthetic >= max(200, synthetic)
    assert all(record.gains.keys() == {"messages", "bytes"} for record in records)
    assert all(record.credit for record in records)
    assert SHIPPED_RECORDS.stat().st_size + SHIPPED_MODEL.stat().st_size < 4_000_000


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_records_match_todays_families(records, objective):
    families = families_for(objective)
    for record in records:
        assert {trial.candidate.family for trial in record.best[objective]} == set(families)
    for candidate in {trial.candidate for record in records for trial in record.best[objective]}:
        assert within(families[candidate.family], candidate) == candidate


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_model_has_less_regret_than_the_fixed_top_three_where_there_is_any(records, objective):
    model, fixed = evaluate(RegretTable.of(records, objective), classifiers=[])
    # No model earns its size in bytes on these records, so for that objective the two tie.
    assert model.regret < fixed.regret + (1e-5 if objective == "bytes" else 0)

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor

from fedmon.core.errors import InputError
from fedmon.forecast.training.families import Candidate
from metalearning import MetaModel, Recommendation, Trial, read_records
from metalearning.model.forest import Forest
from metalearning.model.regret import choose

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture(scope="module")
def model(two_worlds):
    return MetaModel.train(two_worlds)


def test_it_names_the_winner_and_the_settings_of_the_nearest_records(model, two_worlds):
    low, high = (model.recommend(record.features, "accuracy") for record in two_worlds[:2])
    assert (low.families[0], high.families[0]) == ("lasso", "xgboost")
    assert low.starts[0] == Candidate("lasso", {"alpha": 0.001})
    assert len(low.families) == 3
    assert len({*low.families, *low.passed_over}) == 6
    assert Recommendation.from_json(json.loads(json.dumps(low.to_json()))) == low


def test_a_saved_model_is_the_same_model(model, two_worlds, tmp_path):
    (tmp_path / "meta-model.json").write_bytes(model.to_bytes())
    loaded = MetaModel.load(tmp_path)
    assert loaded.to_bytes() == model.to_bytes() == MetaModel.train(two_worlds[::-1]).to_bytes()
    features = two_worlds[5].features
    assert loaded.recommend(features, "accuracy") == model.recommend(features, "accuracy")


def test_the_stored_trees_split_as_scikit_learns_do(monkeypatch):
    rng = np.random.default_rng(0)
    features, grown = rng.random((80, 4)), []
    fit = RandomForestRegressor.fit
    monkeypatch.setattr(RandomForestRegressor, "fit", lambda *arguments: grown.append(fit(*arguments)))
    forest = Forest.grow(features, features[:, :2] + rng.random((80, 2)), seed=0)
    queries = rng.random((20, 4))
    assert (forest.leaves(queries) - forest.roots == grown[0].apply(queries)).all()


def test_three_are_chosen_to_cover_for_each_other():
    # Columns 0 to 2 are near twins, and win most. Column 3 wins seldom, but by far.
    regrets = np.array([[0, 0.01, 0.01, 0.9], [0.01, 0, 0.01, 0.9], [0.01, 0.01, 0, 0.9], [0.5, 0.5, 0.5, 0]])
    assert choose(np.array([0.3, 0.4, 0.2, 0.1]), regrets) == [1, 0, 3]


def test_one_freak_record_does_not_outvote_many():
    usual = [[0, 0.1, 0.1, 0.1], [0.1, 0, 0.1, 0.1], [0.04, 0.04, 0, 0.04]]
    regrets = np.array([*usual, [0.8, 0.8, 0.8, 0]])
    assert choose(np.array([0.4, 0.3, 0.28, 0.02]), regrets) == [0, 1, 2]


def test_a_family_from_a_few_runs_is_recommended_near_them_and_never_ruled_out(two_worlds):
    def run(record):
        trials = (Trial(Candidate("mine"), 0.1), Trial(Candidate("lasso"), 1.0))
        return replace(record, name=f"run on {record.name}", best={"accuracy": trials})

    model = MetaModel.train([*two_worlds, *map(run, two_worlds[:20:2])])
    assert "mine" in model.recommend(two_worlds[0].features, "accuracy").families
    far = model.recommend(two_worlds[1].features, "accuracy")
    assert far.families[0] == "xgboost"
    assert "mine" not in far.passed_over


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (
            lambda model: model["features"].remove("kurtosis_max"),
            "other meta-features: it lacks kurtosis_max",
        ),
        (lambda model: model["features"].append("hurst"), "other meta-features: .* not compute hurst"),
        (lambda model: model["features"].reverse(), "other meta-features: they are in another order"),
        (lambda model: model.update(features_version=0), "other meta-features: version 0"),
        (lambda model: model.update(version=99), "upgrade fedmon"),
        (lambda model: model.update(format="fedmon-plan"), "not a fedmon meta-model"),
        (lambda model: model["objectives"]["accuracy"]["regrets"].pop(), "do not match"),
        (lambda model: model["objectives"]["accuracy"]["candidates"].clear(), "not there"),
        (lambda model: model["objectives"]["accuracy"].pop("trees"), "'trees' is missing"),
        (
            lambda model: model["objectives"]["accuracy"]["trees"].append(
                {"feature": [0], "threshold": [0], "right": [0]}
            ),
            "points outside",
        ),
    ],
)
def test_a_foreign_or_damaged_model_is_refused_by_name(model, tmp_path, damage, cause):
    document = json.loads(model.to_bytes())
    damage(document)
    (tmp_path / "mine.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"mine.json: .*{cause}"):
        MetaModel.load(tmp_path / "mine.json")


def test_it_predicts_a_searchs_gain_only_from_enough_records(two_worlds, tmp_path):
    records = [
        replace(one, best={"bytes": one.best["accuracy"]}, gains={"bytes": 0.1 * (at % 2)})
        for at, one in enumerate(two_worlds)
    ]
    (tmp_path / "meta-model.json").write_bytes(MetaModel.train(records).to_bytes())
    gains = [MetaModel.load(tmp_path).recommend(one.features, "bytes").gain for one in records[:2]]
    assert gains == pytest.approx([0.0, 0.1], abs=0.02)
    assert MetaModel.train(records[:10]).recommend(records[0].features, "bytes").gain is None


def test_an_objective_that_it_has_not_learned_is_named(model, two_worlds):
    with pytest.raises(InputError, match="no record with the objective messages"):
        model.recommend(two_worlds[0].features, "messages")
    with pytest.raises(InputError, match="nothing to learn"):
        MetaModel.train([])


def test_recommending_loads_no_training_library():
    script = """
import sys
from metalearning import ClientSummary, MetaModel, aggregate
features = aggregate([ClientSummary(0, 0, 0.0)]).features
assert len(MetaModel.load().recommend(features, "messages").families) == 3
assert not {"sklearn", "scipy", "pandas", "numba"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=FORMATS.parents[1])


def test_version_1_files_open():
    (record,) = read_records(FORMATS / "record/v1.jsonl")
    assert len(record.best["accuracy"]) == len(record.best["messages"]) == 6
    assert (
        len(MetaModel.load(FORMATS / "meta-model/v1.json").recommend(record.features, "accuracy").starts) >= 3
    )


def test_version_2_files_open():
    (record,) = read_records(FORMATS / "record/v2.jsonl")
    assert (len(record.best["bytes"]), record.gains.keys()) == (6, {"messages", "bytes"})
    assert 0 < MetaModel.load(FORMATS / "meta-model/v2.json").recommend(record.features, "messages").gain < 1

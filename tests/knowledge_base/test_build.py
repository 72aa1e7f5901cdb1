import json
import math
from dataclasses import replace

import numpy as np
import pytest

from fedmon.core.errors import FedmonWarning, InputError
from fedmon.forecast import Family, Range, register_family
from fedmon.forecast.training.families import Candidate, built_in_families, resolve
from knowledge_base import add_run, build_records, gather_records, real_sets
from knowledge_base.grid import grid
from knowledge_base.measure import make_record
from metalearning import Trial, read_records, tuning_record


def write_series(path, seed, rows=500):
    values = np.sin(np.arange(rows) * np.pi / 6) + 0.05 * np.random.default_rng(seed).standard_normal(rows)
    path.write_text("time,load\n" + "".join(f"{row},{value:.4f}\n" for row, value in enumerate(values)))


@pytest.fixture
def data(tmp_path):
    (tmp_path / "data").mkdir()
    for seed, name in enumerate("abc"):
        write_series(tmp_path / "data" / f"{name}.csv", seed)
    return tmp_path / "data"


@pytest.fixture
def made(monkeypatch):
    """The names of the records made. Each is a copy of a shipped one, as these tests are about the files."""
    names, model = [], gather_records()[0]

    def quickly(data_set, sampled_clients):
        data_set.clients()
        names.append(data_set.name)
        return replace(model, name=data_set.name, fingerprint=data_set.fingerprint())

    monkeypatch.setattr("knowledge_base.build.make_record", quickly)
    return names


def test_a_record_holds_each_familys_best_for_every_objective(data, monkeypatch):
    from sklearn.linear_model import Ridge

    def fit(features, target, weights, settings, seed):
        return Ridge(**settings).fit(features, target, weights)

    monkeypatch.setattr("fedmon.forecast.training.families._registered", {})
    register_family(Family("ridge", {"alpha": Range(0.1, 10, log=True)}, fit))
    record = make_record(real_sets(data, "Our plant")[0], sampled_clients=1)
    assert (record.credit, record.features["clients"], record.features["period_max"]) == ("Our plant", 5, 12)
    for objective, own in {"accuracy": [], "messages": ["analogues"], "bytes": []}.items():
        assert {one.family for one, _ in record.best[objective]} == {*built_in_families(), "ridge", *own}
        assert 0 <= min(trial.loss for trial in record.best[objective]) < (3 if objective == "bytes" else 1)
    assert record.gains.keys() == {"messages", "bytes"}


def test_cuts_of_a_file_differ_and_share_its_source(tmp_path):
    walks = np.random.default_rng(0).normal(size=(3000, 12)).cumsum(axis=0)
    header = ",".join(["step", *(f"s{column}" for column in range(12))])
    table = np.column_stack([np.arange(3000), walks])
    np.savetxt(tmp_path / "fleet.csv", table, "%g", ",", header=header, comments="")
    cuts = real_sets(tmp_path / "fleet.csv", cuts=8)
    fleets = [cut.clients() for cut in cuts]
    assert len({cut.source for cut in cuts}) == 1
    shapes = [(len(fleet), len(fleet[0]), fleet[0].times[0], fleet[0].clock.spacing) for fleet in fleets]
    assert all(len(set(column)) > 1 for column in zip(*shapes, strict=True))
    assert len({cut.error_bounds([1.0])[0] for cut in cuts}) > 1
    assert all((np.diff(one.times) == one.clock.spacing).all() for fleet in fleets for one in fleet)


def test_the_grid_has_distinct_candidates_inside_each_familys_space():
    for family in built_in_families().values():
        assert len(grid(family)) >= 3
        assert all(resolve(candidate)[1] == candidate.settings for candidate in grid(family))


def test_an_interrupted_build_keeps_the_old_records_whole_and_resumes(data, made, tmp_path):
    sets, folder = real_sets(data), tmp_path / "kb"
    build_records(sets[:1], folder, workers=1)
    before = (folder / "records.jsonl").read_bytes()

    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build_records(sets, folder, workers=1, on_progress=interrupt)
    assert (folder / "records.jsonl").read_bytes() == before
    with (folder / "unfinished.jsonl").open("ab") as journal:
        journal.write(before[:100])  # A kill in the middle of a write.

    built = build_records(sets, folder, workers=1)
    assert (built.made, built.reused, built.total) == (1, 2, 3)
    assert made == [record.name for record in read_records(folder)] == [one.name for one in sets]
    assert [file.name for file in folder.iterdir()] == ["records.jsonl"]


def test_only_a_changed_file_is_measured_again(data, made, tmp_path):
    build_records(real_sets(data), tmp_path / "kb", workers=1)
    write_series(data / "b.csv", seed=9)
    assert build_records(real_sets(data), tmp_path / "kb", workers=1).total == 3
    assert made[3:] == ["data/b.csv"]


def test_a_bad_set_costs_only_itself(data, made, tmp_path):
    write_series(data / "b.csv", seed=0, rows=30)
    with pytest.warns(FedmonWarning, match=r"skipped .*b\.csv: too short"):
        built = build_records(real_sets(data), tmp_path / "kb", workers=1)
    assert (built.made, built.skipped) == (2, 1)
    with pytest.warns(FedmonWarning), pytest.raises(InputError, match="none of the 1"):
        build_records(real_sets(data / "b.csv"), tmp_path / "other", workers=1)


def test_a_damaged_record_is_named_by_its_line(data, tmp_path):
    line = gather_records()[0].to_line()
    (tmp_path / "records.jsonl").write_bytes(line + line.replace(b"kurtosis_max", b"hurst"))
    with pytest.raises(InputError, match=r"records\.jsonl, line 2: made for other meta-features"):
        build_records(real_sets(data), tmp_path)


def test_a_finished_run_becomes_one_record(tmp_path):
    best, other = Trial(Candidate("lasso", {"alpha": 0.1}), 0.5), Trial(Candidate("huber"), 0.7)
    trials = [Trial(Candidate("lasso"), 0.9), best, other, Trial(Candidate("xgboost"), math.inf)]
    report = {"tuning": tuning_record("messages", gather_records()[0].features, trials)}
    (tmp_path / "report.json").write_text(json.dumps(report, allow_nan=False))
    for _ in range(2):
        add_run(tmp_path, tmp_path / "kb", source="plant")
    (record,) = read_records(tmp_path / "kb")
    assert (record.source, record.best) == ("plant", {"messages": (other, best)})
    assert len(gather_records([tmp_path / "kb"])) == len(gather_records()) + 1


@pytest.mark.parametrize("content", ["{}", '{"tuning": null}', "[1]", "not JSON"])
def test_a_run_without_a_search_is_refused(tmp_path, content):
    (tmp_path / "report.json").write_text(content)
    with pytest.raises(InputError, match=r"report\.json: it holds no search"):
        add_run(tmp_path, tmp_path / "kb")
    assert not (tmp_path / "kb").exists()

import json

import numpy as np
import pandas as pd
import pytest

NODES = [f"n{node}" for node in range(5)] + ["<b>lone</b>"]


@pytest.fixture(scope="module")
def fleet():
    values = np.random.default_rng(0).normal(size=(900, 6))
    values[700:, :5] += 20
    values[400, 5] -= 20
    values[500:503, 0] = np.nan
    frame = pd.DataFrame(values * [1, 10, 100, 0.1, 5, 1] + [0, -50, 1e4, 3, 7, 0], columns=NODES)
    frame.insert(0, "time", pd.date_range("2025-01-01", periods=900, freq="min"))
    return frame


@pytest.fixture(scope="module")
def out(fleet, fedmon_command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("detect")
    fleet.to_csv(folder / "fleet.csv", index=False)
    fedmon_command("detect", folder / "fleet.csv", "--out", folder)
    return folder


def events(folder):
    return [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]


def test_every_row_has_a_score(out):
    scores = pd.read_csv(out / "scores.csv")
    assert list(scores) == ["node", "time", "score", "alarm"]
    assert len(scores) == 900 * 6
    assert scores.score.between(0, 1).all()
    assert scores[scores.alarm == 1].time.tolist() == ["2025-01-01T11:40:00"] * 5 + ["2025-01-01T06:40:00"]


def test_events_have_their_scope(out):
    assert {(event["node"], event["kind"], event["scope"]) for event in events(out)} == {
        (NODES[5], "decrease", "isolated"),
        ("n0", "gap", "isolated"),
        *((node, kind, "massive") for node in NODES[:5] for kind in ("increase", "shift")),
    }


def test_the_report_has_plots_and_keeps_names_as_text(out):
    report = (out / "report.html").read_text()
    assert report.count("<svg") == 7
    assert report.count("Massive increase and shift") == 1
    assert "<b>" not in report


def test_later_rows_and_other_streams_move_no_score(fleet, out, fedmon_command, tmp_path):
    cut = fleet[["time", "n0"]][:800].copy()
    cut.loc[750:, "n0"] = 1e6
    cut.to_csv(tmp_path / "cut.csv", index=False)
    fedmon_command("detect", tmp_path / "cut.csv", "--out", tmp_path, "--set", "shift.enabled=false")
    assert pd.read_csv(tmp_path / "scores.csv")[:750].equals(pd.read_csv(out / "scores.csv")[:750])
    assert all(event["kind"] != "shift" and "scope" not in event for event in events(tmp_path))


@pytest.mark.parametrize("change", ["anomaly.threshold=2", "threshold=0.5", "anomaly.speed=1"])
def test_a_bad_setting_is_named(change, fedmon_command):
    assert f"--set {change}:" in fedmon_command("detect", "any.csv", "--set", change, expect=2).stderr

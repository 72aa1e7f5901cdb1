import csv
import json

import numpy as np
import pytest

from fedmon.demo import demo_fleet
from fedmon.protocol import Decoder, Encoder, pack_wire
from fedmon.report.result import RunResult, StreamScore
from fedmon.report.run import write_run
from fedmon.report.summary import summary
from fedmon.series import Stream


def monitored(streams, error_bound, policy="deadband"):
    wires, scores = [], {}
    for stream in streams:
        encoder = Encoder(stream.name, stream.clock, error_bound, policy=policy)
        wires.append(encoder.feed(stream.values, stream.times) + encoder.close())
        errors = np.abs(Decoder().feed(wires[-1]).values - stream.values)
        errors = errors[~np.isnan(errors)].tolist() or [0.0]
        deadband = encoder.traffic.deadband_messages
        scores[stream.name] = StreamScore(max(errors), float(np.mean(errors)), deadband, "deadband")
    return RunResult(pack_wire(wires), b"{}", scores, 0, policy, left_out={"<b>lost</b>": "timed out"})


def stream(name, values, start=0):
    return Stream(name, start + np.arange(len(values)), np.array(values, dtype=float))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    fleet, out = demo_fleet(days=1)[:3], tmp_path_factory.mktemp("run")
    return fleet, out, write_run(monitored(fleet, 0.5), out, fleet, synthetic=True)


def test_the_report_agrees_with_the_files(run):
    fleet, out, report = run
    with (out / "view.csv").open() as file:
        rows = list(csv.DictReader(file))
    view = np.array([float(row["value"] or "nan") for row in rows])
    errors = np.abs(view - np.concatenate([stream.values for stream in fleet]))
    assert report.items() <= json.loads((out / "report.json").read_text()).items()
    assert (report["nodes"], report["readings"], report["gaps"]) == (3, len(rows), np.isnan(view).sum())
    assert report["messages"] == sum(row["sent"] == "1" for row in rows)
    assert report["bytes"] == (out / "wire.bin").stat().st_size
    assert report["max_error"] == np.nanmax(errors)
    assert report["mean_error"] == pytest.approx(np.nanmean(errors))
    total = report["aggregates"]["intervals"]["sum"]
    assert total["low"] <= sum(stream.values[-1] for stream in fleet) <= total["high"]


def test_the_page_and_the_summary_say_what_to_beware_of(run):
    _, out, report = run
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 4
    assert "://" not in page
    assert "synthetic: it was generated" in page
    assert "Left out: &lt;b&gt;lost&lt;/b&gt; (timed out)" in page
    assert "synthetic" in summary(report)
    assert "Sent 17.9% of the readings (a deadband: 17.9%)" in summary(report)


def test_decode_rebuilds_the_same_view(run, tmp_path, fedmon_command):
    _, out, _ = run
    fedmon_command("decode", out / "wire.bin", "--out", tmp_path, "--seed", "7")
    assert (tmp_path / "view.csv").read_bytes() == (out / "view.csv").read_bytes()


def test_a_cut_off_wire_is_refused_and_the_earlier_view_stays(run, tmp_path, fedmon_command):
    (tmp_path / "cut.bin").write_bytes((run[1] / "wire.bin").read_bytes()[:-9])
    (tmp_path / "view.csv").write_text("earlier")
    done = fedmon_command("decode", "cut.bin", "--out", ".", cwd=tmp_path, expect=2)
    assert "cut.bin: the file is cut off" in done.stderr
    assert (tmp_path / "view.csv").read_text() == "earlier"


def test_a_stream_counts_in_the_aggregates_only_within_its_own_span(tmp_path):
    fleet = [stream("early", [1, 2, 3]), stream("late", [10, 20, 30], start=1), stream("apart", [7], start=9)]
    found = write_run(monitored(fleet, 0.0), tmp_path)["aggregates"]
    assert (found["time"], found["unknown"], found["intervals"]["sum"]["value"]) == (2, 1, 23)


@pytest.mark.parametrize("values", [[], [np.nan, np.nan], [1.7e308, 1.7e308]])
def test_odd_fleets_still_give_strict_json(values, tmp_path):
    fleet = [stream("a", values), stream("b", values)]
    write_run(monitored(fleet, 1.0), tmp_path, fleet)
    report = json.loads((tmp_path / "report.json").read_text(), parse_constant=pytest.fail)
    assert report["readings"] == 2 * len(values)


def test_a_policy_without_a_hard_bound_promises_none(tmp_path):
    report = write_run(monitored(demo_fleet(days=1)[:1], 0.5, "admin"), tmp_path)
    with (tmp_path / "view.csv").open() as file:
        assert {row["bound"] for row in csv.DictReader(file)} == {""}
    assert (report["guaranteed"], report["aggregates"]) == (False, None)
    assert "not a hard bound" in summary(report)

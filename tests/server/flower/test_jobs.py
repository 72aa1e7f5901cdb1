import json
from dataclasses import replace

import numpy as np
import pytest
from flwr.app import ArrayRecord
from flwr.common.serde import message_to_proto

import server.flower.strategies.monitoring
import server.flower.tuning
from client import build_client_app
from client.flower.handlers.tuning import make_plan
from fedmon.core.errors import FedmonError, InputError
from fedmon.job import JobOptions
from fedmon.job.messages import unpack
from fedmon.protocol import Plan
from knowledge_base import gather_records
from metalearning import MetaModel
from server import Federation, LocalGrid, MetaFeatureStrategy


def test_the_view_is_within_the_bound_and_the_report_says_by_how_much(fleet, undisturbed):
    errors = np.abs([undisturbed.views[stream.name].values - stream.values[200:] for stream in fleet])
    report = undisturbed.report
    assert report["max_error"] == errors.max() <= 1
    assert report["mean_error"] == pytest.approx(errors.mean())
    assert report["messages"] <= report["deadband_messages"]
    assert (report["nodes"], report["readings"], report["left_out"]) == (4, 800, {})
    assert len(report["recommended"]) == 3


def test_the_result_does_not_depend_on_the_nodes_or_the_order_of_the_streams(job, fleet, undisturbed):
    other = job(fleet[::-1], nodes=3)
    for name in ("plan.json", "wire.bin", "view.csv"):
        assert other[name] == undisturbed[name]
    assert other.report["tuning"] == undisturbed.report["tuning"]


def test_windows_do_not_change_the_wire(job, fleet, undisturbed, monkeypatch):
    monkeypatch.setattr(server.flower.strategies.monitoring, "SHORTEST_WINDOW", 50)
    windowed = job(fleet)
    assert windowed.report["round_trips"] == undisturbed.report["round_trips"] + 2
    assert windowed["wire.bin"] == undisturbed["wire.bin"]


def test_later_readings_change_neither_the_plan_nor_the_earlier_view(job, fleet, undisturbed):
    changed = job([replace(s, values=np.where(s.times < 300, s.values, -3 * s.values)) for s in fleet])
    assert changed["plan.json"] == undisturbed["plan.json"]
    for name, view in changed.views.items():
        assert np.array_equal(view.values[:100], undisturbed.views[name].values[:100])


def test_tuning_bytes_are_all_messages_before_monitoring(job, fleet):
    sizes = []

    def measure(message, context, call_next):
        reply = call_next(message, context)
        if message.metadata.message_type != "query.monitor":
            reply.metadata.__dict__["_message_id"] = (
                message.metadata.message_id
            )  # As long as its own will be.
            sizes.extend(message_to_proto(each).ByteSize() for each in (message, reply))
        return reply

    assert job(fleet, app=build_client_app(mods=[measure])).report["tuning_bytes"] == sum(sizes)


def test_a_saved_plan_gives_the_same_wire_with_no_tuning(job, fleet, undisturbed):
    again = job(fleet, plan=str(undisturbed.folder / "plan.json"))
    assert again["wire.bin"] == undisturbed["wire.bin"]
    assert (again.report["tuning_bytes"], again.report["round_trips"]) == (0, 2)


def test_tune_writes_the_plan_that_run_would_make_of_the_same_rows(job, fleet, undisturbed):
    tuned = job([stream[:200] for stream in fleet], job="tune")
    assert [file.name for file in tuned.folder.iterdir()] == ["plan.json"]
    assert tuned["plan.json"] == undisturbed["plan.json"]


@pytest.mark.parametrize("changes", [{"history": "0", "error": "5%"}, {"policy": "deadband"}])
def test_a_job_with_no_use_for_tuning_skips_it(job, fleet, changes):
    outputs = job(fleet, **changes)
    assert (outputs.report["tuning_bytes"], outputs.report["notes"]) == (0, [])
    assert len(list(outputs.folder.iterdir())) == 5


def test_rules_that_do_well_but_save_nothing_more_stay_out_of_the_plans(job, fleet):
    """The encoder finds the usual level of these streams by itself, within their history."""
    spikes = 9.0 * (np.random.default_rng(0).random((len(fleet), 400)) < 0.2)
    streams = [replace(s, values=values) for s, values in zip(fleet, spikes, strict=True)]
    assert job(streams, job="tune")["plan.json"] == job(streams, job="tune", trials=0)["plan.json"]


def test_an_agent_from_before_the_analogues_still_gets_a_plan(job, fleet):
    def released(client, request):
        assert "analogues" not in json.dumps(request["candidates"])
        answer = make_plan(client, {key: request[key] for key in ("spec", "rules", "candidates")})
        return {key: value for key, value in answer.items() if key != "savings"}

    outputs = job(
        fleet[:2], search="unguided", trials=7, app=build_client_app(handlers={"train.plan": released})
    )
    assert "analogues" in [each["family"] for each in outputs.report["finalists"]]
    assert list(Plan.from_bytes(outputs["plan.json"]).nodes) == ["a", "b"]


def test_auto_with_options_is_tuned_too(job, fleet, undisturbed):
    assert job(fleet, policy="auto:pool=standard")["plan.json"] == undisturbed["plan.json"]


def test_admin_gets_the_fleets_periods_and_no_search(job, fleet):
    outputs = job(fleet[:2], policy="admin")
    assert Plan.from_bytes(outputs["plan.json"]).nodes["a"].periods[0] == 17
    assert (outputs.report["finalists"], outputs.report["round_trips"]) == ([], 4)


def test_odd_streams_start_cold_or_are_tuned_and_spoil_nothing(job, fleet):
    one = fleet[0]
    odd = [
        replace(one, name="short")[:20],
        replace(one, name="single")[:1],
        replace(one, name="gaps", values=np.full(400, np.nan)),
        replace(one, name="constant", values=np.full(400, 7.0)),
        replace(one, name="huge", values=one.values * 1e306),
    ]
    outputs = job([one, *odd])
    assert (outputs.report["nodes"], outputs.report["left_out"]) == (6, {})
    assert outputs.report["max_error"] <= 1
    assert outputs.report["notes"] == [
        "cold start for gaps, short, single: a history of under 32 readings is too short to tune"
    ]


def test_a_history_of_every_row_is_refused(job, fleet):
    with pytest.raises(InputError, match=r"--history 400: .* none is left to monitor"):
        job(fleet, history="400")


def test_a_large_fleet_is_searched_on_one_sample_and_planned_in_full(job, fleet, monkeypatch):
    monkeypatch.setattr(server.flower.tuning, "MOST_SEARCHED", 2)
    asked = []

    def note(message, context, call_next):
        if message.metadata.message_type == "evaluate.candidates":
            asked.append(list(unpack(message)["streams"]))
        return call_next(message, context)

    outputs = job(fleet, nodes=1, trials=10, app=build_client_app(mods=[note]))
    assert asked == [outputs.report["searched_on"]] * 2
    assert len(asked[0]) == 2
    assert list(Plan.from_bytes(outputs["plan.json"]).nodes) == list("abcd")


def test_the_default_search_is_skipped_where_it_cannot_pay_and_the_job_says_so(job, fleet, tmp_path):
    futile = [replace(record, gains={"messages": 0.0}) for record in gather_records()[:40]]
    (tmp_path / "futile.json").write_bytes(MetaModel.train(futile).to_bytes())
    options = {"trials": JobOptions.trials, "meta_model": str(tmp_path / "futile.json")}
    skipped = job(fleet[:1], **options)
    assert skipped.report["search_skipped"] and "the search was skipped" in skipped.report["notes"][0]
    assert skipped["plan.json"] == job(fleet[:1], trials=0)["plan.json"]
    for asked in ({"search": "recommended"}, {"trials": 3}):
        assert job(fleet[:1], **options | asked).report["finalists"]


@pytest.mark.parametrize("search", ["unguided", "random"])
def test_a_named_search_tries_every_family_and_reports_its_rounds(job, fleet, search):
    report = job(fleet[:1], search=search, trials=9).report
    assert len(report["tuning"]["best"]["messages"]) == 7
    first, second = report["search_rounds"]
    assert (first["trials"], second["trials"]) == (8, 9)
    assert second["loss"] <= first["loss"] and first["bytes"] < second["bytes"] < report["tuning_bytes"]


def test_a_search_that_ran_on_nothing_fails_a_tuning_job_and_is_noted_by_a_run(job, fleet):
    def no_losses(client, request):
        return {"losses": [None] * len(request["candidates"])}

    app = build_client_app(handlers={"evaluate.candidates": no_losses})
    with pytest.raises(FedmonError, match="the search ran on nothing"):
        job(fleet[:1], app=app, job="tune")
    assert "the search ran on nothing" in job(fleet[:1], app=app).report["notes"][0]


def test_a_budget_ends_the_search_and_says_so(job, fleet):
    assert job(fleet, trials=50, budget=1e-9).report["notes"] == [
        "the budget of 1e-09 s ended the search at trial 1 of 50"
    ]


def test_flowers_own_loop_can_drive_a_strategy(fleet):
    with LocalGrid(fleet, build_client_app(), nodes=2) as grid:
        federation = Federation(grid, JobOptions(error="1"))
        strategy = MetaFeatureStrategy(federation, federation.streams)
        result = strategy.start(grid, ArrayRecord(), num_rounds=2)
    assert result.train_metrics_clientapp[1]["clients"] == 4
    assert json.dumps(strategy.fleet.features)

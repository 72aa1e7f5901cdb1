"""Jobs under `compact`, and bounds that differ by stream and by reading."""

import base64
from dataclasses import replace

import numpy as np
import pytest

from client import build_client_app
from fedmon.core.errors import FedmonError, InputError
from fedmon.core.metadata import Metadata
from fedmon.job.messages import pack, unpack
from fedmon.protocol import unpack_wire
from fedmon.report.summary import summary
from fedmon.series import Stream
from server import LocalGrid

POLICIES = ["compact", "auto", "deadband", "fedamon"]


class Sites(LocalGrid):
    """Nodes that stay apart, as SuperNodes do."""

    def merge_nodes(self):
        pass


@pytest.fixture(scope="module")
def mixed():
    random, times = np.random.default_rng(0), np.arange(300)
    walk = 50 + np.cumsum(random.normal(size=300))
    requests = np.cumsum(random.poisson(40, 300)) % 9000.0
    door = Metadata.of("door", kind="state")
    return [
        Stream("cpu", times, np.where((times > 200) & (times < 210), np.nan, walk)),
        Stream("door", times, (times // 40 % 2).astype(float), metadata=door),
        Stream("energy", times, np.cumsum(random.exponential(0.3, 300))),
        Stream("requests_total", times, requests),
        Stream("uneven", np.cumsum(random.integers(1, 99, 300)), walk),
        Stream("watts", times, np.exp(walk / 3 - 14)),
    ]


def errors(outputs, stream):
    view = outputs.views[stream.name]
    readings = stream.values[-len(view) :]
    assert (np.isnan(view.values) == np.isnan(readings)).all()
    assert not (abs(view.values - readings) > view.bounds).any()
    return np.nan_to_num(abs(view.values - readings)), readings, view


def test_compact_gives_the_same_files_for_any_number_of_workers(job, fleet):
    one, three = (job(fleet, nodes=nodes, policy="compact") for nodes in (1, 3))
    assert all(one[name] == three[name] for name in ("wire.bin", "view.csv", "plan.json"))
    report = one.report
    assert len(unpack_wire(one["wire.bin"])) == 1 and report["guaranteed"] and report["max_error"] <= 1
    assert report["messages"] == sum(view.sent.sum() for view in one.views.values()) > report["frames"]
    assert 0 < report["bytes"] - sum(row["bytes"] for row in report["streams"]) < 16
    assert "--policy compact" not in summary(report)


def test_run_says_when_compact_would_suit(undisturbed):
    assert "4 streams are read at the same times" in summary(undisturbed.report)


@pytest.mark.parametrize(
    "changes", [{"error": "0"}, {"error_window": 50}, {"max_delay": 8}, {"history": "0"}]
)
def test_compact_keeps_the_promise_on_every_kind_of_stream(job, mixed, changes):
    outputs = job(mixed, **{"policy": "compact", "error": "5%", "trials": 0} | changes)
    assert list(outputs.views) == [stream.name for stream in mixed]
    for stream in mixed:
        off, _, view = errors(outputs, stream)
        assert (view.times == stream.times[-len(view) :]).all()
        assert off.any() == (stream.name != "door" and "error" not in changes)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_config_sets_bounds_and_kinds_by_stream(job, mixed, tmp_path, policy):
    config = tmp_path / "fedmon.toml"
    config.write_text(
        '[[streams]]\nmatch = "cpu"\nerror = 0\n'
        '[[streams]]\nmatch = "energy"\nkind = "counter"\n'
        '[[streams]]\nmatch = "watts"\nerror = 0\nrelative-error = "2%"\n'
    )
    outputs = job(mixed, policy=policy, error="3", config=str(config), trials=0)
    found = {stream.name: errors(outputs, stream) for stream in mixed}
    assert not found["cpu"][0].any() and not found["door"][0].any() and found["uneven"][0].max() > 1
    off, readings, _ = found["watts"]
    assert off.any() and (off <= 0.02 * readings).all()
    for name in ("energy", "requests_total"):
        _, readings, view = found[name]
        assert ((np.diff(view.values) < 0) == (np.diff(readings) < 0)).all()
    assert found["energy"][0].any()


@pytest.mark.parametrize("policy", POLICIES)
def test_a_relative_error_holds_with_the_error_as_its_floor(job, mixed, policy):
    off, readings, _ = errors(
        job(mixed[-1:], policy=policy, error="0.5", relative_error="5%", trials=0), mixed[-1]
    )
    assert (off <= np.maximum(0.5, 0.05 * readings)).all() and off.max() > 0.5


def test_a_mistake_in_the_config_names_its_line(job, mixed, tmp_path):
    (tmp_path / "c.toml").write_text('[[streams]]\nmatch = "*"\nkind = "meter"\n')
    with pytest.raises(InputError, match="line 3"):
        job(mixed, config=str(tmp_path / "c.toml"))


def test_a_damaged_group_costs_only_its_own_node(job, fleet):
    def damage(message, context, call_next):
        reply = call_next(message, context)
        if message.metadata.message_type == "query.groups" and "a" in (body := unpack(reply))["answers"]:
            body["answers"]["a"]["wire"] = base64.b64encode(b"\xf2" + bytes(9)).decode()
            reply.content = pack(body)
        return reply

    outputs = job(Sites(fleet, build_client_app(mods=[damage]), 2), policy="compact", trials=0)
    assert len(outputs.views) == 2 and {*outputs.views, *outputs.report["left_out"]} == set("abcd")


@pytest.mark.parametrize("policy", ["compact", "auto"])
@pytest.mark.parametrize(
    "changes",
    [
        {"error": "0.1"},
        {"error": "", "relative_error": "50%"},
        {"overrides": '[{"kind": "state"}]'},
        {"error": "50%", "overrides": '[{"kind": "counter"}]'},
    ],
)
def test_a_node_refuses_any_way_to_a_bound_below_its_least(job, fleet, policy, changes):
    def limit(message, context, call_next):
        return call_next(message, replace(context, node_config={"min-error": "1%"}))

    app = build_client_app(mods=[limit])
    assert job(fleet[:1], app=app, policy=policy, trials=0).views
    with pytest.raises(FedmonError, match="min-error"):
        job(fleet[:1], app=app, policy=policy, trials=0, **changes)

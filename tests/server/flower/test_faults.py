"""Faults, one at a time, on a Grid that misbehaves on cue. test_deployment.py kills real processes."""

import base64
import math
import zlib
from dataclasses import replace

import pytest
from flwr.app import Error, Message
from flwr.common.constant import ErrorCode

import server.flower.strategies.monitoring
from client import build_client_app
from fedmon.core.errors import FedmonError
from fedmon.job.held import held_streams
from fedmon.job.messages import pack, unpack
from server import LocalGrid


class UnreliableGrid(LocalGrid):
    """Node N holds `shares[N]`. `on_message` may change `online`, and returns whether to deliver."""

    def __init__(self, shares, online, on_message=lambda grid, message: True):
        self.app = build_client_app(lambda context: shares[context.node_id])
        self.online, self.on_message, self.sent = set(online), on_message, []
        super().__init__([replace(shares[2][0], name=str(n)) for n in shares], self.respond, len(shares))
        self.states = {}

    def respond(self, message, context):
        state = self.states.setdefault(context.node_id, type(context.state)())
        return self.app(message, replace(context, state=state))

    def get_node_ids(self):
        return list(self.online)

    def push_messages(self, messages):
        for message in messages:
            self.sent.append((message.metadata.dst_node_id, message.metadata.message_type))
            message.metadata.__dict__["_message_id"] = f"lost-{len(self.sent)}"
            if self.on_message(self, message):
                super().push_messages([message])
        return [message.metadata.message_id for message in messages]


def tampering(message_type, change, skip=0):
    """An app whose answer for stream `a` goes through `change`, after the first `skip` times."""
    seen = []

    def mod(message, context, call_next):
        reply = call_next(message, context)
        body = unpack(reply)
        if message.metadata.message_type == message_type and "a" in body["answers"]:
            seen.append(message)
            if len(seen) > skip:
                body["answers"]["a"] = change(body["answers"]["a"])
        reply.content = pack(body)
        return reply

    return build_client_app(mods=[mod])


@pytest.mark.parametrize(
    ("message_type", "answer", "reason"),
    [
        ("query.describe", [1, 2], "describing: its answer has the wrong shape"),
        ("train.importances", {"level": -1}, "choosing features: its answer has the wrong shape"),
        ("evaluate.candidates", {"losses": [math.nan] * 3}, "searching: its answer holds NaN"),
        (
            "evaluate.candidates",
            {"losses": [0.1]},
            "searching: its answer has the wrong shape: 1 losses for 3",
        ),
        ("evaluate.candidates", {"losses": [1e9, 1e9, 0]}, "searching: its answer has the wrong shape"),
        ("evaluate.rules", {"deadband": 1}, "tuning the rules: its answer has the wrong shape"),
        ("train.plan", {}, "planning: its answer has the wrong shape"),
    ],
)
def test_a_bad_answer_in_tuning_is_named_and_its_stream_still_monitored(
    job, fleet, message_type, answer, reason
):
    report = job(fleet[:2], nodes=1, app=tampering(message_type, lambda _: answer)).report
    assert list(report["left_out"]) == ["a"]
    assert report["left_out"]["a"].startswith(reason)
    assert (report["nodes"], report["max_error"] <= 1) == (2, True)


@pytest.mark.parametrize(
    ("message_type", "changes"),
    [
        ("query.streams", {"history": 10**400}),
        ("query.describe", {"rows": 10**9, "readings": 10**9}),
        ("query.describe", {"rows": 10**9, "seasons": [[10**8, 1]]}),
    ],
)
def test_sizes_that_cannot_be_true_cost_only_their_own_stream(job, fleet, message_type, changes):
    app = tampering(message_type, lambda answer: answer | changes)
    report = job(fleet[:2], nodes=1, app=app, job="forecast", trials=0).report
    assert list(report["left_out"]) == ["a"]


def test_text_that_is_not_unicode_does_not_stop_the_report(job, fleet):
    def mod(message, context, call_next):
        reply = call_next(message, context)
        body = unpack(reply) | {"warnings": ["caf\udce9.csv: only gaps"]}
        body["answers"]["caf\udce9"] = body["answers"]["a"]
        reply.content = pack(body)
        return reply

    report = job(fleet[:1], app=build_client_app(mods=[mod]), job="forecast", trials=0).report
    assert (list(report["left_out"]), report["notes"]) == (["caf?"], ["caf?.csv: only gaps"])


def test_a_stream_that_drops_out_of_the_search_counts_for_no_trial(job, fleet):
    def flattering(answer):
        return {"losses": [0.0] * 8} if len(answer["losses"]) == 8 else {}

    def failing(answer):
        return {}

    late, early = (
        job(fleet, trials=9, app=tampering("evaluate.candidates", how)) for how in (flattering, failing)
    )
    assert late.report["searched_on"] == ["b", "c", "d"]
    assert late.report["tuning"] == early.report["tuning"]


def test_a_damaged_wire_costs_only_its_stream(job, fleet):
    def cut(answer):
        wire = base64.b64decode(answer["wire"])[:-9]
        return answer | {"wire": base64.b64encode(wire).decode(), "crc": zlib.crc32(wire)}

    outputs = job(fleet, history="0", app=tampering("query.monitor", cut))
    assert list(outputs.views) == ["b", "c", "d"]
    assert "monitoring" in outputs.report["left_out"]["a"]


def test_a_handler_that_raises_costs_one_stream_and_its_message_stays_on_the_node(job, fleet):
    from client.flower.handlers.monitoring import monitor

    def picky(client, request):
        if client.stream.name == "a":
            raise ZeroDivisionError(f"at {client.stream.values[0]}")
        return monitor(client, request)

    report = job(fleet, nodes=1, history="0", app=build_client_app(handlers={"query.monitor": picky})).report
    assert report["left_out"] == {"a": "monitoring: ZeroDivisionError on the node, whose log has the details"}


@pytest.mark.parametrize(("crashes", "nodes"), [(1, 4), (2, 2)])
def test_a_node_that_crashes_is_tried_once_more(job, fleet, crashes, nodes):
    left = [None] * crashes

    def crash(message, context, call_next):
        holds_a = "a" in [stream.name for stream in held_streams(context.state)]
        if holds_a and message.metadata.message_type == "query.monitor" and left:
            left.pop()
            return Message(Error(ErrorCode.CLIENT_APP_CRASHED, "out of memory"), reply_to=message)
        return call_next(message, context)

    report = job(fleet, history="0", app=build_client_app(mods=[crash])).report
    assert report["nodes"] == nodes
    assert list(report["left_out"].values()) == ["monitoring: out of memory"] * (4 - nodes)


def hang_at(message_type):
    return lambda grid, message: (
        (message.metadata.dst_node_id, message.metadata.message_type) != (3, message_type)
    )


class Clock:
    """Time that passes only while the server sleeps, so that a busy machine makes no time-outs."""

    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr("server.flower.dispatcher.time", Clock())


def test_a_node_that_hangs_costs_one_timeout_and_its_own_streams(job, fleet):
    grid = UnreliableGrid({2: fleet[:3], 3: fleet[3:]}, [2, 3], hang_at("evaluate.candidates"))
    report = job(grid, timeout=5).report
    assert report["left_out"] == {"d": "searching: no reply within 5 s"}
    assert (report["nodes"], report["searched_on"]) == (3, ["a", "b", "c"])
    assert [kind for node, kind in grid.sent if node == 3][-1] == "evaluate.candidates"


def test_a_node_that_never_answers_or_never_connects_is_named(job, fleet):
    grid = UnreliableGrid({2: fleet[:3], 3: fleet[3:]}, [2, 3], hang_at("query.streams"))
    assert job(grid, history="0", timeout=5, supernodes=3).report["left_out"] == {
        "1 of 3 SuperNodes": "joining: not connected within 5 s",
        "SuperNode 3": "joining: no answer to the roll call",
    }


def test_too_few_clients_stop_the_job_with_the_causes(job, fleet):
    grid = UnreliableGrid({2: fleet[:3], 3: fleet[3:]}, [2, 3], hang_at("query.describe"))
    with pytest.raises(FedmonError, match="needs 4 and has 3\n  d: describing: no reply within 5 s"):
        job(grid, timeout=5, min_clients=4)


def test_a_node_that_joins_late_is_planned_and_monitored(job, fleet):
    def join(grid, message):
        if message.metadata.message_type == "query.describe":
            grid.online.add(3)
        return True

    report = job(UnreliableGrid({2: fleet[:3], 3: fleet[3:]}, [2], join)).report
    assert (report["nodes"], report["searched_on"]) == (4, ["a", "b", "c"])
    assert report["left_out"] == {"d": "joining: it joined late, and missed the rounds before"}


@pytest.mark.parametrize(("message_type", "times"), [("evaluate.candidates", 1), ("query.monitor", 3)])
def test_a_node_that_restarts_with_a_new_id_and_no_state_changes_nothing(
    job, fleet, undisturbed, monkeypatch, message_type, times
):
    monkeypatch.setattr(server.flower.strategies.monitoring, "SHORTEST_WINDOW", 50)

    def restart(grid, message):
        if grid.sent.count((3, message_type)) == times and message.metadata.dst_node_id == 3:
            grid.online.add(4)  # As after SIGKILL, the old id still seems to be online.
            return False
        return True

    outputs = job(UnreliableGrid({2: fleet[:3], 3: fleet[3:], 4: fleet[3:]}, [2, 3], restart))
    assert outputs.report["left_out"] == {}
    assert outputs["wire.bin"] == undisturbed["wire.bin"]


def test_a_node_that_comes_back_with_other_data_is_left_out(job, fleet, monkeypatch):
    monkeypatch.setattr(server.flower.strategies.monitoring, "SHORTEST_WINDOW", 50)

    def restart(grid, message):
        if grid.sent.count((3, "query.monitor")) == 2:
            grid.online = {2, 4}
        return message.metadata.dst_node_id in grid.online

    shares = {2: fleet[:3], 3: fleet[3:], 4: [replace(fleet[0], name="d")]}
    assert (
        "has its data changed?"
        in job(UnreliableGrid(shares, [2, 3], restart), history="0").report["left_out"]["d"]
    )


def test_a_name_that_two_nodes_hold_is_left_out_with_the_remedy(job, fleet):
    report = job(UnreliableGrid({2: fleet[:3], 3: fleet[2:]}, [2, 3]), history="0").report
    assert [stream["node"] for stream in report["streams"]] == ["a", "b", "d"]
    assert "give each a name in its --node-config" in report["left_out"]["c"]

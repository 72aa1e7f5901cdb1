"""Past a limit, an agent is refused in words, holds up no other, and loses nothing."""

import asyncio
import time
from unittest.mock import Mock

import numpy as np
import pytest

from client.agent.options import Source
from fedmon.core.errors import InputError
from fedmon.core.stream import Clock
from fedmon.link.messages import VERSION, Frame, Hello, Refusal, Welcome, decode, encode
from fedmon.link.records import CONFIRM_ROWS, FRAME_RECORDS, Open, Quiet, Wire, pack
from fedmon.protocol import Encoder
from server.live.core.peers import Peer
from server.live.transports.mqtt import BrokerLink
from tests.server.live.simulation import walk

DATED = Source(Clock("s", 0, utc=True))
YEAR = 365 * 86_400
OPEN = (1, Open("other", "origin", 0, 0, None, "step", False))


def hello(agent):
    return Hello(VERSION, agent, "host", "", 0, 0, 0, 1)


def answers(world, *messages):
    """What the coordinator says to these, on a connection of their own."""
    heard = []
    peer = Peer(heard.append)
    for message in messages:
        world.coordinator.sessions.receive(peer, encode(message), world.now)
        world.coordinator.commit(world.now)
    return list(map(decode, heard))


def test_an_agent_past_the_rate_is_told_so_and_loses_nothing(make_world):
    world, values = make_world(serve={"max_rate": 2000}), walk(30_000)
    for first in range(0, len(values), 3000):
        world.take("a", values[first : first + 3000])
        world.run()
    world.deliver()
    assert any("past the limit of 2,000 readings a second" in report for report in world.reports)
    assert world.now > 8
    world.assert_holds("a", values)


def test_streams_past_the_limit_are_refused_until_there_is_room(make_world):
    world = make_world(serve={"max_streams": 1})
    world.take("a", walk(50))
    world.take("b", walk(50))
    world.run(3)
    assert list(world.coordinator.fleet.streams) == ["a"]
    assert any("b: " in report and "limit of 1 streams" in report for report in world.reports)
    world.node.streams["a"].end()
    world.run()
    world.coordinator.fleet.delete(world.stream("a"))
    world.run(10)
    world.deliver()
    world.assert_holds("b", walk(50))


def test_an_agent_that_says_hello_too_often_is_told_to_wait(world):
    heard = [answer for _ in range(30) for answer in answers(world, hello("other"))]
    assert [type(answer) for answer in heard] == [Welcome] * 21 + [Refusal] * 9
    assert "5 new sessions a second" in heard[-1].reason
    assert isinstance(answers(world, hello("third"))[0], Welcome)
    world.now += heard[-1].retry
    assert isinstance(answers(world, hello("other"))[0], Welcome)


def test_a_connection_speaks_for_one_agent(world):
    assert answers(world, hello("one"), hello("two"))[-1] == Refusal("the agent's id is not valid", 0)
    assert "two" not in world.coordinator.fleet.agents


def test_a_frame_of_too_many_records_is_refused_before_any_is_applied(world):
    payload = b"".join(pack([OPEN, *[(1, Quiet())] * FRAME_RECORDS]))
    assert "at most 256 records" in answers(world, hello("other"), Frame(1, 0, payload))[-1].reason
    assert not world.coordinator.fleet.streams


def test_a_record_of_too_many_readings_is_asked_for_again(world):
    encoder = Encoder("", Clock(), 1)
    wire = Wire(encoder.feed(np.zeros(CONFIRM_ROWS + 1)) + encoder.flush(), True)
    ack = answers(world, hello("other"), Frame(1, 0, *pack([OPEN, (1, wire)])))[-1]
    assert [(want.stream, want.row) for want in ack.resyncs] == [(1, 0)]
    assert not len(world.view("other"))


def test_an_agent_keeps_within_these_limits_when_it_sends_a_whole_history(world):
    for name in range(FRAME_RECORDS // 2):
        world.take(str(name), [1.0])
    world.take("long", np.ones(3 * CONFIRM_ROWS))
    for state in ("server", "fresh"):
        world.start_coordinator(state)
        world.deliver()
        world.assert_holds("long", np.ones(3 * CONFIRM_ROWS))
        assert not world.coordinator.counts["refusals"] + world.coordinator.counts["resyncs"]


def test_agents_behind_a_broker_take_turns(world):
    coordinator = Mock(options=world.serve)
    link = BrokerLink(coordinator, "mqtt://127.0.0.1")

    async def hear():
        for agent in "aaaab":
            link._hear(f"fedmon/0/up/{agent}", b"")
        for _ in range(10):
            await asyncio.sleep(0)

    asyncio.run(hear())
    assert [call.args[0].agent_id for call in coordinator.sessions.receive.call_args_list] == list("abaaa")


@pytest.mark.parametrize("earlier", [0, 50])
def test_readings_dated_years_ahead_wait_until_the_coordinators_clock_agrees(world, monkeypatch, earlier):
    now, values = round(time.time()), walk(100)
    if earlier:
        world.take("a", values[:earlier], DATED, first=now)
        world.deliver(end=False)
    world.take("a", values[earlier:], DATED, first=now + 5 * YEAR)
    world.run(5)
    assert len(world.view("a")) == earlier
    assert any("a: " in report and "years ahead" in report for report in world.reports)
    monkeypatch.setattr(time, "time", lambda: now + 5 * YEAR)
    world.run(10)
    world.deliver()
    assert (np.abs(world.view("a").values - values) <= 0.5).all()


def test_an_agent_with_a_wrong_clock_does_not_spoil_the_stream_for_the_next(world):
    now = round(time.time())
    world.take("a", walk(10), DATED, first=now + 5 * YEAR)
    with pytest.raises(InputError, match="years ahead"):
        world.deliver()
    world.start_agent("fresh")
    world.take("a", walk(10), DATED, first=now)
    world.deliver()
    world.assert_holds("a", walk(10), first=now)


def test_a_recording_may_have_any_date(world):
    first = round(time.time()) + 50 * YEAR
    world.take("a", walk(10), Source(DATED.clock, origin="a recording"), first=first)
    world.deliver()
    world.assert_holds("a", walk(10), first=first)

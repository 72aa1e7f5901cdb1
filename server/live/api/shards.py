"""Coordinators that share a fleet, speaking to each other through the broker.

Any of them can answer for the whole fleet, by asking the others for their streams' present. Events go
to shard 0, so that a massive one is one alert; while shard 0 is away, each raises its own.
"""

import asyncio
import math
import secrets
import time
from collections import Counter
from contextlib import suppress
from typing import Any

from fedmon.core.errors import InputError
from fedmon.detect.events import Event
from fedmon.link.codec import Array, Int, dump_array, load_array
from server.live.api.describe import Moment, moment
from server.live.core.coordinator import Coordinator
from server.live.transports.mqtt import BrokerLink

_ANSWER_SECONDS = 3.0
_PRESENCE_SECONDS = 1.0
_MISSED_PRESENCES = 3


class Question(Array, tag="question"):
    id: str
    shard: Int
    shards: Int
    pattern: str
    ended: bool


class Share(Array, tag="share"):
    id: str
    shard: Int
    names: list[str]
    values: list[float]
    bounds: list[float]
    unknown: dict[str, int]


class Sighting(Array, tag="sighting"):
    event: dict[str, Any]


class Present(Array, tag="present"):
    """Shard 0 is running."""


class Shards:
    def __init__(self, coordinator: Coordinator, link: BrokerLink | None) -> None:
        self._coordinator, self._link = coordinator, link
        self._shard, self._shards = coordinator.options.shard, coordinator.options.shards
        self._others = [shard for shard in range(self._shards) if shard != self._shard]
        self._awaited: dict[tuple[str, int], asyncio.Future[Moment]] = {}
        self._answering: set[asyncio.Task[None]] = set()
        self._present_at = -math.inf
        if link is not None:
            link.on_peer_message = self._hear
            coordinator.alerts.share = self._share_event

    async def moment(self, pattern: str, ended: bool) -> Moment:
        """The whole fleet's present. A coordinator that does not answer is named in `missing_shards`."""
        question = Question(secrets.token_hex(8), self._shard, self._shards, pattern, ended)
        answers: dict[int, asyncio.Future[Moment]] = {shard: asyncio.Future() for shard in self._others}
        try:
            for shard, answer in answers.items():
                self._awaited[question.id, shard] = answer
                self._tell(shard, question)
            found = await moment(self._coordinator.fleet, pattern, ended)
            if answers and self._link is not None:
                await asyncio.wait(answers.values(), timeout=_ANSWER_SECONDS)
        finally:
            for shard in answers:
                self._awaited.pop((question.id, shard), None)
        for shard, answer in answers.items():
            if answer.done():
                found.add(answer.result())
            else:
                found.missing_shards.append(shard)
        return found

    def step(self, now: float) -> None:
        if self._shard:
            self._coordinator.alerts.raises = now - self._present_at > _MISSED_PRESENCES * _PRESENCE_SECONDS
        elif now - self._present_at > _PRESENCE_SECONDS:
            self._present_at = now
            for shard in self._others:
                self._tell(shard, Present())

    def _share_event(self, event: Event) -> None:
        if self._shard:
            self._tell(0, Sighting(event.to_dict()))

    def _tell(self, shard: int, message: Array) -> None:
        if self._link is not None:
            self._link.tell_peer(shard, dump_array(message))

    def _hear(self, data: bytes) -> None:
        with suppress(InputError):
            match message := load_array(data, Question | Share | Sighting | Present):
                case Question() if message.shards == self._shards and message.shard in self._others:
                    self._answering.add(task := asyncio.create_task(self._answer(message)))
                    task.add_done_callback(self._answering.discard)
                case Share() if answer := self._awaited.pop((message.id, message.shard), None):
                    answer.set_result(
                        Moment(message.names, message.values, message.bounds, Counter(message.unknown))
                    )
                case Sighting() if not self._shard:
                    self._coordinator.alerts.add(Event.from_dict(message.event))
                case Present() if self._shard:
                    self._present_at = time.monotonic()

    async def _answer(self, question: Question) -> None:
        own = await moment(self._coordinator.fleet, question.pattern, question.ended)
        self._tell(
            question.shard, Share(question.id, self._shard, own.names, own.values, own.bounds, own.unknown)
        )

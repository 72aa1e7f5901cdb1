"""Coordinators that share a fleet, speaking to each other through the broker.

Any of them can answer for the whole fleet, by asking the others for their part of an aggregate.
What is not about aggregates goes to the extensions.
"""

import asyncio
import secrets
from collections import defaultdict
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np

from fedmon.core.errors import InputError
from fedmon.link import pieces
from fedmon.link.codec import Array, Int, dump_array, load_array
from fedmon.link.messages import MAX_SENT_BYTES
from server.live.api import present
from server.live.api.present import Key, Partials
from server.live.core.aggregation import Partial, Query, merge
from server.live.core.coordinator import Coordinator
from server.live.transports.mqtt import BrokerLink

_ANSWER_SECONDS = 3.0
_ANSWER = b"\x03"
"""Starts an `Answer`, which is MessagePack since JSON has no infinities."""


class Question(Array, tag="question"):
    id: str
    shard: Int
    shards: Int
    pattern: str
    ended: bool
    query: Query | None = None
    """A coordinator of the first release sends none, and is answered with a `Share`."""


class Answer(Array):
    id: str
    shard: Int
    partials: Partials


class Share(Array, tag="share"):
    """The first release's answer: every value."""

    id: str
    shard: Int
    names: list[str]
    values: list[float]
    bounds: list[float]
    unknown: dict[str, int]


class Shards:
    """Asks the other coordinators, and answers them."""

    def __init__(self, coordinator: Coordinator, link: BrokerLink | None) -> None:
        self._coordinator, self._link = coordinator, link
        self._shard, self._shards = coordinator.options.shard, coordinator.options.shards
        self._others = [shard for shard in range(self._shards) if shard != self._shard]
        self._awaited: dict[tuple[str, int], tuple[Query, asyncio.Future[Partials]]] = {}
        self._answering: set[asyncio.Task[None]] = set()
        self._pieces = pieces.Reassembler()
        coordinator.aggregate = self.aggregate
        if link is not None:
            link.on_peer_message, coordinator.tell_shard = self._hear, self._tell

    async def aggregate(self, query: Query) -> dict[str, Any]:
        """Aggregate over the whole fleet. A coordinator that does not answer is named in `missing_shards`."""
        question = Question(secrets.token_hex(8), self._shard, self._shards, query.match, query.ended, query)
        answers: dict[int, asyncio.Future[Partials]] = {shard: asyncio.Future() for shard in self._others}
        try:
            for shard, answer in answers.items():
                self._awaited[question.id, shard] = query, answer
                self._tell(shard, dump_array(question))
            own = await present.partials(self._coordinator, query)
            if answers and self._link is not None:
                await asyncio.wait(answers.values(), timeout=_ANSWER_SECONDS)
        finally:
            for shard in answers:
                self._awaited.pop((question.id, shard), None)
        missing = [shard for shard, answer in answers.items() if not answer.done()]
        heard = [answer.result() for answer in answers.values() if answer.done()]
        return await asyncio.to_thread(_merged, query, [own, *heard], missing)

    def _tell(self, shard: int, message: bytes) -> None:
        if self._link is not None:
            for piece in pieces.split(message):
                self._link.tell_peer(shard, piece)

    def _hear(self, piece: bytes) -> None:
        with suppress(InputError, msgspec.DecodeError):
            if (data := self._pieces.feed(piece)) is None:
                return
            if data.startswith(_ANSWER):
                return self._take(msgspec.msgpack.decode(data[1:], type=Answer))
            match message := load_array(data, Question | Share):
                case Question() if message.shards == self._shards and message.shard in self._others:
                    self._answering.add(task := asyncio.create_task(self._answer(message)))
                    task.add_done_callback(self._answering.discard)
                case Share():
                    self._take(message)
                case None:
                    for extension in self._coordinator.extensions:
                        extension.on_shard_message(data)

    def _take(self, answer: Answer | Share) -> None:
        if (awaited := self._awaited.pop((answer.id, answer.shard), None)) is None:
            return
        query, future = awaited
        if isinstance(answer, Answer):
            future.set_result(answer.partials)
        elif not query.by and not query.rate and "{" not in query.match:  # It knows nothing of labels.
            columns = np.array(answer.values), np.array(answer.bounds)
            future.set_result(
                [((), Partial.of(query, answer.names.__getitem__, *columns, answer.unknown, []))]
            )

    async def _answer(self, question: Question) -> None:
        with suppress(InputError):
            if question.query is None:
                return await self._share(question)
            own = await present.partials(self._coordinator, question.query)
            answer = Answer(question.id, self._shard, [(key, part.shrunk()) for key, part in own])
            self._tell(question.shard, _ANSWER + msgspec.msgpack.encode(answer))

    async def _share(self, question: Question) -> None:
        """Answer a coordinator that cannot join pieces. If that would be too long, this shard is missing."""
        found, _ = await present.moment(self._coordinator, Query(question.pattern, question.ended))
        everything = np.arange(len(found.streams))
        known = found.known(everything)
        columns = (
            [found.streams[at].name for at in known],
            found.values[known].tolist(),
            found.bounds[known].tolist(),
        )
        if (
            len(data := dump_array(Share(question.id, self._shard, *columns, found.unknown(everything))))
            <= MAX_SENT_BYTES
        ):
            self._tell(question.shard, data)


def _merged(query: Query, answers: list[Partials], missing: list[int]) -> dict[str, Any]:
    by_key: dict[Key, list[Partial]] = defaultdict(list)
    for key, part in (entry for answer in answers for entry in answer):
        by_key[key].append(part)
    merged = {key: merge(query, parts) for key, parts in sorted(by_key.items())}
    for fields in merged.values():
        fields["complete"] &= not missing
    whole = merged.pop(()) | {"missing_shards": missing}
    if not query.by:
        return whole
    return whole | {
        "groups": [{"labels": dict(zip(query.by, key, strict=True))} | merged[key] for key in merged]
    }

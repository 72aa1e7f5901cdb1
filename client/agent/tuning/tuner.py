"""Handing a coordinator's tuning tasks to a process of their own, and its replies back to the link."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from client.agent.packing import pack_stream
from client.agent.session.core import AgentCore
from client.agent.session.stream import AgentStream
from fedmon.core.child import Child
from fedmon.link.records import AGENT, FRAME_BYTES, TaskReply

_IDLE_SECONDS = 900.0
_MAX_FAILURE = 300


@dataclass
class _Job:
    id: str
    child: Child
    news: deque[dict[str, Any]]
    active_at: float = field(default_factory=time.monotonic)
    open_tasks: set[str] = field(default_factory=set)


class Tuner:
    """Runs one job for each coordinator. The history is taken once, at the job's first task."""

    def __init__(self, node: AgentCore, wake: Callable[[], None]) -> None:
        self._node, self._wake = node, wake
        self._jobs: dict[int, _Job] = {}

    def step(self) -> None:
        while self._node.tasks:
            self._take(*self._node.tasks.pop(0))
        for shard, job in list(self._jobs.items()):
            while job.news:
                self._hear(shard, job, job.news.popleft())
            if time.monotonic() - job.active_at > _IDLE_SECONDS:
                self._end(shard)

    def close(self) -> None:
        for shard in list(self._jobs):
            self._end(shard)

    def _take(self, shard: int, task: dict[str, Any]) -> None:
        name, key = str(task.get("job")), str(task.get("task", ""))
        if shard in self._jobs and (self._jobs[shard].id != name or not key):
            self._end(shard)
        if not key:
            return
        if not self._node.options.tuning:
            return self._answer(shard, key, "", "this agent runs with --no-tuning")
        if shard not in self._jobs:
            try:
                self._jobs[shard] = self._start(name, set(task["streams"]))
            except (OSError, KeyError, TypeError) as error:
                return self._answer(shard, key, "", f"cannot start tuning: {error}")
        job = self._jobs[shard]
        if key not in job.open_tasks:
            job.open_tasks.add(key)
            job.active_at = time.monotonic()
            job.child.send({"task": key, "message": task.get("message")})

    def _start(self, name: str, numbers: set[int]) -> _Job:
        news: deque[dict[str, Any]] = deque()

        def hear(value: dict[str, Any]) -> None:
            news.append(value)
            self._wake()

        child = Child("client.agent.tuning.worker:serve", hear)
        child.send(
            [_history(track) for track in self._node.streams.values() if track.state.number in numbers]
        )
        return _Job(name, child, news)

    def _hear(self, shard: int, job: _Job, news: dict[str, Any]) -> None:
        job.active_at = time.monotonic()
        if "exit" in news:
            for key in job.open_tasks:
                self._answer(shard, key, "", news["exit"].partition(":")[0])
            self._node.report(f"tuning failed: {news['exit']}")
            self._end(shard)
        else:
            job.open_tasks.discard(news["task"])
            self._answer(shard, news["task"], news["reply"], "")

    def _answer(self, shard: int, key: str, reply: str, failure: str) -> None:
        lane = self._node.shards[shard]
        starts = range(0, max(len(reply), 1), FRAME_BYTES)
        for start in starts:
            part = reply[start : start + FRAME_BYTES]
            lane.outbox.append((AGENT, TaskReply(key, part, start == starts[-1], failure[:_MAX_FAILURE])))

    def _end(self, shard: int) -> None:
        if job := self._jobs.pop(shard, None):
            job.child.close()


def _history(track: AgentStream) -> dict[str, Any]:
    bound = track.error_bound()
    return pack_stream(track.recent()) | {"error": str(bound), "error_window": bound.window or 0}

"""Handing a coordinator's tuning tasks to a process of their own, and its replies back to the link."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from client.agent.packing import pack_stream
from client.agent.session.core import AgentCore
from client.permissions import NotPermittedError
from fedmon.core.child import Child
from fedmon.core.libraries import why_not_tunable
from fedmon.core.stream import Stream
from fedmon.link.records import AGENT, FRAME_BYTES, TaskReply
from fedmon.protocol import ErrorBound

_IDLE_SECONDS = 900.0
_MAX_FAILURE = 300


@dataclass
class _Job:
    id: str
    child: Child
    answers: deque[dict[str, Any]]
    active_at: float = field(default_factory=time.monotonic)
    open_tasks: set[str] = field(default_factory=set)


class Tuner:
    """Runs one job for each coordinator. The history is taken once, at the job's first task."""

    def __init__(self, core: AgentCore, wake: Callable[[], None]) -> None:
        self._core, self._wake = core, wake
        self._jobs: dict[int, _Job] = {}

    def step(self) -> None:
        """Pass new tasks to their jobs, and the jobs' answers to the link."""
        while self._core.tasks:
            self._take(*self._core.tasks.pop(0))
        for shard, job in list(self._jobs.items()):
            while job.answers:
                self._forward(shard, job, job.answers.popleft())
            if time.monotonic() - job.active_at > _IDLE_SECONDS:
                self._end(shard)

    def close(self) -> None:
        """End every job."""
        for shard in list(self._jobs):
            self._end(shard)

    def _take(self, shard: int, task: dict[str, Any]) -> None:
        name, key = str(task.get("job")), str(task.get("task", ""))
        if shard in self._jobs and (self._jobs[shard].id != name or not key):
            self._end(shard)
        if not key:
            return
        if not self._core.options.tuning:
            return self._answer(shard, key, "", "this agent runs with --no-tuning")
        if missing := why_not_tunable():
            return self._answer(shard, key, "", f"on this agent, {missing}")
        if shard not in self._jobs:
            try:
                self._core.options.permissions.check_job("tune")
                self._jobs[shard] = self._start(name, set(task["streams"]))
            except (OSError, KeyError, TypeError, NotPermittedError) as error:
                return self._answer(shard, key, "", f"cannot start tuning: {error}")
        job = self._jobs[shard]
        if key not in job.open_tasks:
            job.open_tasks.add(key)
            job.active_at = time.monotonic()
            job.child.send({"task": key, "message": task.get("message")})

    def _start(self, name: str, numbers: set[int]) -> _Job:
        answers: deque[dict[str, Any]] = deque()

        def on_answer(value: dict[str, Any]) -> None:
            answers.append(value)
            self._wake()

        child = Child("client.agent.tuning.worker:serve", on_answer)
        child.send([_history(stream, bound) for _, stream, bound in self._core.table.histories(numbers)])
        return _Job(name, child, answers)

    def _forward(self, shard: int, job: _Job, answer: dict[str, Any]) -> None:
        job.active_at = time.monotonic()
        if "exit" in answer:
            for key in job.open_tasks:
                self._answer(shard, key, "", answer["exit"].partition(":")[0])
            self._core.report(f"tuning failed: {answer['exit']}")
            self._end(shard)
        else:
            job.open_tasks.discard(answer["task"])
            self._answer(shard, answer["task"], answer["reply"], "")

    def _answer(self, shard: int, key: str, reply: str, failure: str) -> None:
        session = self._core.shards[shard]
        starts = range(0, max(len(reply), 1), FRAME_BYTES)
        for start in starts:
            part = reply[start : start + FRAME_BYTES]
            session.outbox.append((AGENT, TaskReply(key, part, start == starts[-1], failure[:_MAX_FAILURE])))

    def _end(self, shard: int) -> None:
        if job := self._jobs.pop(shard, None):
            job.child.close()


def _history(stream: Stream, bound: ErrorBound) -> dict[str, Any]:
    return pack_stream(stream) | {
        "error": str(bound),
        "error_window": bound.window or 0,
        "relative_error": f"{bound.of_reading * 100:.15g}%",
    }

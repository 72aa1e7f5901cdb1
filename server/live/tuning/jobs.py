"""Closing the loop: a Flower job on the agents' own histories, whose plans go back to them over the link."""

import math
import secrets
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fedmon.core.child import Child
from fedmon.core.errors import FedmonError
from fedmon.core.libraries import why_not_tunable
from fedmon.link.records import TaskReply
from server.live.core.coordinator import Coordinator
from server.live.core.peers import RemoteAgent
from server.live.core.stream import LiveStream

_MAX_REPLY_CHARACTERS = 64 * 1024 * 1024
_DRIFT_CHECK_SECONDS = 2.0


class Busy(FedmonError):
    """The request clashes with the present state of things."""


@dataclass
class _Task:
    agent: RemoteAgent
    body: dict[str, Any]
    session: int = -1
    """The agent's session in which it was last sent."""
    reply: bytearray = field(default_factory=bytearray)


class TuningJobs:
    """Runs one job at a time. `status` says how the last one is doing."""

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator = coordinator
        coordinator.on_answer = self._take_answer
        self.status: dict[str, Any] = {"state": "idle"}
        self._child: Child | None = None
        self._reports: deque[dict[str, Any]] = deque()
        self._numbers: dict[RemoteAgent, list[int]] = {}
        self._tasks: dict[str, _Task] = {}
        self._answered: set[RemoteAgent] = set()
        """Only their streams get plans: a plan for any other was made from what another agent claimed."""
        self._started_at = self._checked_at = -math.inf

    def start(
        self,
        streams: Iterable[LiveStream],
        cause: str,
        now: float,
        trials: int | None = None,
        seed: int | None = None,
    ) -> None:
        """Tune those of these streams that are live. The trials and the seed default to the coordinator's."""
        if missing := why_not_tunable():
            raise Busy(missing)
        fleet = self._coordinator.fleet
        options: dict[str, Any] = {
            "trials": self._coordinator.settings.drift.trials if trials is None else trials,
            "seed": self._coordinator.options.seed if seed is None else seed,
        }
        if self._child is not None:
            raise Busy("a tuning job is running")
        numbers = defaultdict(list)
        for stream in (live := [each for each in streams if fleet.status(each, now) == "live"]):
            numbers[fleet.agents[stream.state.agent]].append(stream.state.number)
        if not numbers:
            raise Busy("no live stream matches, so there is nothing to tune")
        if all(stream.group is not None for stream in live):
            options["policy"] = "compact"  # Its search saves bytes, where that of the others saves messages.
        self._numbers, self._reports, self._started_at = dict(numbers), deque(), now
        self._answered.clear()
        self.status = {"state": "running", "job": secrets.token_hex(6), "cause": cause, "stage": "Starting"}
        self.status |= {"streams": sum(map(len, numbers.values())), "started_at": time.time(), **options}
        try:
            self._child = Child("server.live.tuning.process:run", self._reports.append)
        except OSError as error:
            return self._take_report({"failure": f"its process cannot be started: {error}"})
        self._child.send({"agents": len(numbers), "options": options})

    def step(self, now: float) -> None:
        """Carry the job's tasks to the agents; with no job, start one for streams that have drifted."""
        while self._child is not None and self._reports:
            self._take_report(self._reports.popleft())
        for task in self._tasks.values():
            # An agent that has restarted has forgotten the task, and one that has not passes over a repeat.
            if task.session != task.agent.sessions:
                task.session = task.agent.sessions
                self._coordinator.command(task.agent, "task", task.body, durable=False)
        if self._child is None and now - self._checked_at > _DRIFT_CHECK_SECONDS:
            self._checked_at = now
            self._retune(now)

    def deliver(self, plans: Mapping[str, Any]) -> int:
        """Send each stream its plan, now or when its agent is back. Returns how many have an agent."""
        fleet = self._coordinator.fleet
        states = [fleet.streams[name].state for name in plans if name in fleet.streams]
        for state in (states := [state for state in states if state.number]):
            body = {"stream": state.number, "plan": plans[state.name]}
            self._coordinator.command(fleet.agents[state.agent], "plan", body)
            for extension in self._coordinator.extensions:
                extension.on_plan(fleet.streams[state.name], plans[state.name])
        return len(states)

    def close(self) -> None:
        """End the job's process."""
        if self._child is not None:
            self._child.close()
            self._child = None

    def _retune(self, now: float) -> None:
        fleet, settings = self._coordinator.fleet, self._coordinator.settings.drift
        if settings.retune and now - self._started_at > settings.pause:
            drifted = fleet.streams_at(np.flatnonzero(fleet.table.flags["drifted"]))
            if live := [stream for stream in drifted if fleet.status(stream, now) == "live"]:
                try:
                    self.start(live, "drift", now)
                except Busy as error:
                    self._started_at = now
                    self._coordinator.report(f"streams have drifted, and cannot be tuned again: {error}")

    def _take_report(self, report: dict[str, Any]) -> None:
        if "task" in report:
            agent = list(self._numbers)[report["agent"]]
            body = {"job": self.status["job"], "streams": self._numbers[agent]}
            self._tasks[report["task"]] = _Task(
                agent, body | {"task": report["task"], "message": report["message"]}
            )
        elif "stage" in report:
            self.status |= report
        elif "plans" in report:
            asked = {
                agent.streams[number].state.name
                for agent in self._answered
                for number in self._numbers[agent]
                if number in agent.streams
            }
            planned = self.deliver({name: plan for name, plan in report["plans"].items() if name in asked})
            self._finish(state="done", planned=planned, left_out=report["left_out"], notes=report["notes"])
        else:
            failure = report.get("failure") or report["exit"]
            self._coordinator.report(f"tuning failed: {failure}")
            self._finish(state="failed", failure=failure)

    def _finish(self, **outcome: Any) -> None:
        self.close()
        self.status |= outcome | {"finished_at": time.time()}
        self._tasks.clear()
        for agent in self._numbers:
            agent.commands = [command for command in agent.commands if command.kind != "task"]
            self._coordinator.command(agent, "task", {"job": self.status["job"]}, durable=False)

    def _take_answer(self, agent: RemoteAgent, answer: TaskReply) -> None:
        task = self._tasks.get(answer.task)
        if task is None or task.agent is not agent or self._child is None:
            return
        task.reply += answer.text.encode()
        failure = "its reply is too large" if len(task.reply) > _MAX_REPLY_CHARACTERS else answer.failure
        if failure:
            failure = f"on {agent.label}, {failure}"
        elif answer.last:
            self._answered.add(agent)
        if answer.last or failure:
            del self._tasks[answer.task]
            self._child.send({"task": answer.task, "reply": task.reply.decode(), "failure": failure})

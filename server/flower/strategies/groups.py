"""Monitoring under `compact`: in one round, each node sends its streams as groups."""

import base64
from dataclasses import dataclass

from fedmon.job.messages import Json
from fedmon.protocol.plan import Plan
from fedmon.protocol.policies.compact.file import decode_group
from fedmon.report.result import StreamScore
from server.flower.federation import Federation, Request
from server.flower.strategies.base import FleetStrategy
from server.flower.strategies.monitoring import Received, read_score


@dataclass(frozen=True)
class _Answer:
    group: str
    """The name of the first stream of its group. Only that one has the other two fields below `score`."""
    score: StreamScore
    wire: bytes = b""
    members: tuple[str, ...] = ()


class GroupStrategy(FleetStrategy[_Answer]):
    """Gathers every group's wire. In `finished`, a group's first stream has it, and the others none."""

    stage = "Monitoring"

    def __init__(self, federation: Federation, plan: Plan) -> None:
        super().__init__(federation)
        self.plan = plan
        self.finished: dict[str, Received] = {}
        self._seen: set[str] = set()

    def configure_round(self, server_round: int) -> Request | None:
        each: dict[str, Json] = {}
        for name in self.federation.rows.keys() - self._seen:  # One that joined meanwhile gets a round too.
            self._seen.add(name)
            if self.federation.rows[name].rest:
                each[name] = {"plan": self.plan.for_node(name).to_json()}
            else:
                self.federation.leave_out(name, self.stage, "it has no rows after its history")
        return Request("query.groups", sorted(each), each=each) if each else None

    def read_answer(self, name: str, answer: Json) -> _Answer:
        score = read_score(answer["score"], self.plan.for_node(name))
        if answer["group"] != name:
            return _Answer(str(answer["group"]), score)
        wire = base64.b64decode(answer["wire"], validate=True)
        # One group's damaged bytes would otherwise make all of wire.bin unreadable.
        streams = decode_group(wire)
        if any(len(stream.view) != self.federation.rows[stream.name].rest for stream in streams):
            raise ValueError("its group's wire does not hold the streams' rows")
        return _Answer(name, score, wire, tuple(stream.name for stream in streams))

    def aggregate_round(self, server_round: int, answers: dict[str, _Answer]) -> None:
        claimed: dict[str, list[str]] = {}
        for name, answer in answers.items():
            claimed.setdefault(answer.group, []).append(name)
        for first, names in claimed.items():
            is_whole = first in answers and sorted(answers[first].members) == sorted(names)
            for name in names:
                if is_whole:
                    self.finished[name] = Received(answers[name].wire, answers[name].score)
                else:
                    self.federation.leave_out(name, self.stage, "its group did not arrive whole")

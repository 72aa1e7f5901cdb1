"""Monitoring inside a Flower run: each round, every stream advances by a window of readings."""

import base64
import zlib
from collections.abc import Collection
from dataclasses import dataclass

from fedmon.job.messages import Json
from fedmon.protocol.decoder import Decoder
from fedmon.protocol.plan import NodePlan, Plan
from fedmon.report.result import StreamScore
from server.flower.federation import Federation, Request
from server.flower.replies import amount, whole
from server.flower.strategies.base import FleetStrategy

MOST_WINDOWS = 3
SHORTEST_WINDOW = 500
MOST_PAUSED = 1000
"""Between windows a node stores every encoder, so a larger fleet than this is monitored in one window."""


@dataclass(frozen=True)
class Received:
    """What the server has of one stream."""

    wire: bytes = b""
    score: StreamScore | None = None
    """Comes with the last window."""
    needs_plan: bool = False


class MonitorStrategy(FleetStrategy[Received]):
    """Gathers every stream's wire. `planned` names the streams that made their plan, and so have it."""

    stage = "Monitoring"

    def __init__(self, federation: Federation, plan: Plan, planned: Collection[str] = ()) -> None:
        super().__init__(federation)
        self.plan = plan
        self.finished: dict[str, Received] = {}
        self._planned = planned
        self._open: dict[str, Received] = {}
        self._seen: set[str] = set()
        longest = max(rows.rest for rows in federation.rows.values())
        most = MOST_WINDOWS if len(federation.rows) <= MOST_PAUSED else 1
        self._windows = max(min(longest // SHORTEST_WINDOW, most), 1)
        self._window = 0

    def configure_round(self, server_round: int) -> Request | None:
        for name in self.federation.rows.keys() - self._seen:  # One that joins now catches up.
            self._seen.add(name)
            if self.federation.rows[name].rest:
                self._open[name] = Received(needs_plan=name not in self._planned)
            else:
                self.federation.leave_out(name, self.stage, "it has no rows after its history")
        if not self._open:
            return None
        self._window = min(server_round, self._windows)
        each: dict[str, Json] = {name: {"received": len(got.wire)} for name, got in self._open.items()}
        for name, got in self._open.items():
            if got.needs_plan:
                each[name]["plan"] = self.plan.for_node(name).to_json()
        return Request(
            "query.monitor", sorted(each), {"window": self._window, "windows": self._windows}, each
        )

    def read_answer(self, name: str, answer: Json) -> Received:
        before = self._open[name]
        if answer.get("needs_plan") and not before.needs_plan:
            return Received(before.wire, needs_plan=True)
        wire = before.wire + base64.b64decode(answer["wire"], validate=True)
        if zlib.crc32(wire) != answer["crc"]:
            raise ValueError("its bytes do not follow on from its earlier ones; has its data changed?")
        if self._window < self._windows:
            return Received(wire)
        self._check(name, wire)
        return Received(wire, read_score(answer["score"], self.plan.for_node(name)))

    def aggregate_round(self, server_round: int, answers: dict[str, Received]) -> None:
        self.finished |= {name: got for name, got in answers.items() if got.score is not None}
        self._open = {name: got for name, got in answers.items() if got.score is None}

    def progress(self, rounds_done: int) -> tuple[int, int]:
        readings = sum(rows.rest for rows in self.federation.rows.values())
        return readings * min(rounds_done, self._windows) // self._windows, readings

    def _check(self, name: str, wire: bytes) -> None:
        """One stream's damaged bytes would otherwise make all of wire.bin unreadable."""
        decoder, expected = Decoder(), self.federation.rows[name].rest
        for _ in decoder.pieces(wire):
            if decoder.readings > expected:
                break
        if (decoder.name, decoder.readings, decoder.ended) != (name, expected, True):
            raise ValueError(f"its wire does not hold its {expected:,} rows")


def read_score(score: Json, plan: NodePlan) -> StreamScore:
    """Check and convert what a client measured."""
    return StreamScore(
        amount(score["max_error"]),
        amount(score["mean_error"]),
        whole(score["deadband_messages"]),
        str(score["model"]),
        plan.winner or None,
        whole(score["switch_messages"]),
    )

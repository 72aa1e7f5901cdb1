"""The phase before the search: tuning `auto`'s rules on the counts of the whole sample."""

from collections.abc import Sequence

from fedmon.job.messages import Json
from fedmon.protocol.plan import NodePlan
from fedmon.tuning.sweep import Sweep, best_settings, head_starts
from server.flower.federation import Federation, Request
from server.flower.strategies.base import FleetStrategy


class SurveyStrategy(FleetStrategy[Sweep]):
    """One round: each of `streams` counts what the rules and their settings would have sent."""

    stage = "Tuning the rules"

    def __init__(self, federation: Federation, streams: Sequence[str], periods: Sequence[float]) -> None:
        super().__init__(federation)
        self.streams = streams
        self.periods = periods
        self.rules = NodePlan()
        """What every stream's plan starts from: the fleet's `rule_settings` and `head_starts`."""

    def configure_round(self, server_round: int) -> Request | None:
        if server_round > 1 or not self.streams:
            return None
        return Request("evaluate.rules", self.streams, {"periods": list(self.periods)})

    def read_answer(self, name: str, answer: Json) -> Sweep:
        return Sweep.from_json(answer, self.federation.rows[name].history)

    def aggregate_round(self, server_round: int, answers: dict[str, Sweep]) -> None:
        sweeps = list(answers.values())
        self.rules = NodePlan(rule_settings=best_settings(sweeps), head_starts=head_starts(sweeps))

"""Counting, on a node's own history, the messages that a plan would have led to."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from fedmon.core.stream import Stream
from fedmon.models.portable import PortableModel
from fedmon.protocol.plan import NodePlan, RunsOn
from fedmon.protocol.policies.auto.analogues.settings import Analogues
from fedmon.protocol.policies.auto.candidates import ADVICE, SEASON_ADVICE, SHARED_MODEL
from fedmon.protocol.policies.auto.encode_loop import BYTES_A_MESSAGE
from fedmon.protocol.policies.auto.ends import AutoSender
from fedmon.protocol.policies.auto.tuned_model import wire_size
from fedmon.protocol.policies.base import Readings, Setup
from fedmon.protocol.policies.deadband import new_baseline, run_baseline

_TOO_CLOSE_TO_CALL = 1.25
"""Within this factor, the node keeps both ways of running a model, and picks as it goes."""


class Backtest:
    """Monitors a history from the row `start` on, with a plan that has seen none of those rows.

    Messages that announce gaps are left out of every count.
    """

    def __init__(self, history: Stream, start: int, bound: float, plan: NodePlan) -> None:
        self._plan = plan
        self._sender = AutoSender(Setup(history.clock, plan))
        if start:
            self._sender.warm_up(_as_readings(history[:start], bound))
        self._readings = _as_readings(history[start:], bound)
        sender = deepcopy(self._sender)
        self.spoke = sender.feed(self._readings).sizes > 0
        """For each reading, whether it took a message."""
        self.messages = int(np.count_nonzero(self.spoke))
        self.deadband, savings = sender.savings()
        self.savings = savings[:ADVICE]
        """For each rule that needs no model, its messages fewer than the deadband's."""

    def run(self, model: PortableModel) -> tuple[float, RunsOn]:
        """The messages of `model` alone, its own bytes included, and where it should run."""
        advised, on_view = self._alone(model=model, model_runs_on="both")
        shared = on_view + price(model)
        best, worst = sorted((shared, advised))
        if worst <= _TOO_CLOSE_TO_CALL * best:
            return best, "both"
        return best, "view" if best == shared else "readings"

    def run_analogues(self, analogues: Analogues) -> float:
        """The messages of `analogues` alone."""
        return self._alone(analogues=analogues)[0]

    def _alone(self, **winner: Any) -> tuple[int, int]:
        """Count a winner's messages when it advises the sender, and when it runs on both ends."""
        sender = deepcopy(self._sender)
        # The warm sender has its profile, which a plan's would replace.
        sender.set_plan(replace(self._plan, profile=(), **winner))
        sender.feed(self._readings)
        deadband, savings = sender.savings()
        return deadband - max(savings[ADVICE], savings[SEASON_ADVICE]), deadband - savings[SHARED_MODEL]


def price(model: PortableModel) -> float:
    """Give a model's size in messages: half of it, as monitoring goes on for longer than a backtest."""
    return wire_size(model) / BYTES_A_MESSAGE / 2


def _as_readings(stream: Stream, bound: float) -> Readings:
    values, bounds = np.array(stream.values, np.float64), np.full(len(stream), bound)
    return Readings(
        values, np.array(stream.times, np.int64), bounds, run_baseline(new_baseline(), values, bounds)
    )

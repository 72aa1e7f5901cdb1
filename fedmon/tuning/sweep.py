"""Tuning `auto`'s rules over a fleet.

One history is too short to tell a better setting from luck, and a fleet's are not. So each stream
counts what every setting would have saved it, and the server adds the counts up.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

from fedmon.core.stream import Stream
from fedmon.protocol.plan import NodePlan
from fedmon.protocol.policies.auto.rule_settings import LONGEST_HEAD_START, PLAIN_RULES, SETTINGS
from fedmon.tuning.backtest import Backtest

TRIALS = tuple((name, value) for name, setting in SETTINGS.items() for value in setting.others)
"""Each changes one setting. They act on different rules, for the most part, so their gains add up."""

_MAX_ROWS = 4000
_WARM_UP_SHARE = 0.2
_LEAST_GAIN = 8
_LEAST_GAIN_IN_ERRORS = 0.25
"""Two settings see the same readings, so their counts differ by far less than a count's standard error."""


@dataclass(frozen=True)
class Sweep:
    """What the rules would have done on one history, in messages."""

    deadband: int
    best: int
    """Of the rule with the fewest, at the default settings."""
    savings: tuple[int, ...]
    """For each of `PLAIN_RULES`, against the deadband."""
    gains: tuple[int, ...]
    """For each of `TRIALS`, against `best`."""

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, data: Mapping[str, Any], readings: int) -> Self:
        """Read the sweep of a history of so many `readings`. Anything else raises `ValueError`."""
        sweep = cls(data["deadband"], data["best"], tuple(data["savings"]), tuple(data["gains"]))
        if (len(sweep.savings), len(sweep.gains)) != (len(PLAIN_RULES), len(TRIALS)):
            raise ValueError("these counts are of other rules or settings")
        counts = [sweep.deadband, sweep.best]
        counts += [sweep.deadband - saved for saved in sweep.savings]
        counts += [sweep.best - gain for gain in sweep.gains]
        if not all(isinstance(count, int) and 0 <= count <= readings for count in counts):
            raise ValueError(f"a count of messages is a whole number from 0 to {readings:,}")
        return sweep


def sweep_rules(history: Stream, bound: float, periods: Sequence[float]) -> Sweep:
    """Run the rules over the end of `history`, at the default settings and then at each of `TRIALS`."""
    recent = history[-_MAX_ROWS:]

    def backtest(settings: Mapping[str, float]) -> Backtest:
        plan = NodePlan(periods=tuple(map(round, periods)), rule_settings=settings)
        return Backtest(recent, int(len(recent) * _WARM_UP_SHARE), bound, plan)

    default = backtest({})
    most = max(default.savings)
    gains = (max(backtest({name: value}).savings) - most for name, value in TRIALS)
    return Sweep(
        default.deadband, default.deadband - most, default.savings[1:][: len(PLAIN_RULES)], tuple(gains)
    )


def best_settings(sweeps: Sequence[Sweep]) -> dict[str, float]:
    """The settings that gain more than chance would, each at its best value."""
    messages = sum(each.best for each in sweeps)
    enough = max(_LEAST_GAIN, _LEAST_GAIN_IN_ERRORS * math.sqrt(messages))
    gains = map(sum, zip(*(each.gains for each in sweeps), strict=True))
    return {name: value for gain, (name, value) in sorted(zip(gains, TRIALS, strict=False)) if gain > enough}


def head_starts(sweeps: Sequence[Sweep]) -> dict[str, float]:
    """For each rule that surely beats a deadband over the fleet, what it saves in so many messages."""
    messages = sum(each.deadband for each in sweeps)
    savings = map(sum, zip(*(each.savings for each in sweeps), strict=True))
    sure = {rule: saved - 2 * math.sqrt(messages) for rule, saved in zip(PLAIN_RULES, savings, strict=False)}
    scale = LONGEST_HEAD_START / max(messages, LONGEST_HEAD_START)
    return {rule: round(saved * scale, 1) for rule, saved in sure.items() if saved > 0}

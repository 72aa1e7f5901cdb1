"""Adaptive sampling: read a steady stream less often.

This is AdaM as Wrona and others use it for frugal self-optimisation (their Equations 7 to 13). A
probabilistic moving average follows the steps between readings. While it foresees their spread, the
period grows; when it does not, the period drops to the shortest. Unlike theirs, it does not drop
for a step smaller than usual, since a sudden calm is unforeseen too. And it stays short while the
steps are larger than usual: a wild stream can be foreseeably wild.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from fedmon.detect.settings import SamplingSettings

_USUAL_STEPS = 1000


@dataclass
class _Metric:
    last: float
    period: float
    mean: float = 0.0
    spread: float = 0.0
    usual: float = 0.0
    steps: int = 0


class Sampler:
    """Chooses when a host next reads its metrics.

    >>> sampler = Sampler()
    >>> [round(sampler.update({"cpu": value}), 1) for value in (5, 5, 5, 90)]
    [1.0, 5.2, 6.0, 1.0]
    """

    def __init__(self, settings: SamplingSettings | None = None) -> None:
        self.settings = settings or SamplingSettings()
        self._metrics: dict[str, _Metric] = {}

    def update(self, readings: Mapping[str, float]) -> float:
        """Take in readings, and return the period until the next: the shortest that any metric asks for."""
        periods = [
            self._period(name, float(value)) for name, value in readings.items() if math.isfinite(value)
        ]
        return min(periods, default=self.settings.shortest)

    def _period(self, name: str, value: float) -> float:
        settings = self.settings
        metric = self._metrics.get(name)
        if metric is None or math.isinf(value - metric.last):
            self._metrics[name] = _Metric(value, settings.shortest)
            return settings.shortest
        stirred = abs(value - metric.last) > metric.usual
        confidence = _follow(metric, value, settings)
        if confidence > 0 and confidence >= 1 - settings.imprecision:
            metric.period += settings.growth * settings.shortest * (2 - settings.imprecision / confidence)
        elif stirred:
            metric.period = settings.shortest
        calm = min(metric.usual / metric.mean, 1.0) if metric.mean else 1.0
        metric.period = max(min(metric.period, settings.longest * calm), settings.shortest)
        return metric.period


def _follow(metric: _Metric, value: float, settings: SamplingSettings) -> float:
    """Take in a reading. Returns c: how well the spread before it foresaw the spread after it."""
    step, foreseen = abs(value - metric.last), metric.spread
    error = step - metric.mean
    z = error / foreseen if foreseen else 0.0
    probability = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    kept = settings.memory * (1 - settings.surprise_weight * probability)
    metric.last = value
    metric.steps += 1
    metric.usual += (step - metric.usual) / min(metric.steps, _USUAL_STEPS)
    metric.mean += (1 - kept) * error
    metric.spread = math.sqrt(kept) * math.hypot(foreseen, math.sqrt(1 - kept) * error)
    if step == 0 or metric.spread == 0:
        return 1.0
    return 1 - abs(foreseen - metric.spread) / metric.spread

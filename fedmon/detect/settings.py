"""Every parameter of the detectors, as frozen values that can be read, sent and changed live."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Annotated

from fedmon.core.convert import between
from fedmon.core.errors import InputError
from fedmon.core.settings import Settings

_QUIET_READINGS = 10_000
"""At confidence δ, this many readings of Gaussian noise pass without a false shift."""


@dataclass(frozen=True)
class ShiftSettings(Settings):
    """ADMin's estimator and CUSUM."""

    enabled: bool = True
    confidence: Annotated[float, between(0.01, 0.999999)] = 0.9
    """δ. Higher means fewer and later shifts."""
    memory: Annotated[float, between(0, 0.9999)] = 0.45
    """α: the weight that the level keeps on its past."""
    trend_gain: Annotated[float, between(0, 1)] = 0.05
    """γ: the weight of the newest change of level in the trend."""
    season_gain: Annotated[float, between(0, 1)] = 0.35
    """ω: the weight of the newest reading in its seasonal term."""
    min_threshold: Annotated[float, between(0)] = 0.0
    """h_min: a floor under the CUSUM's threshold."""
    rest: Annotated[int, between(0, 10**9)] = 64
    """Readings with no shift that end a run of them. In a run, only a much larger one is reported."""

    @property
    def band(self) -> float:
        """The standard deviations around the estimate within which a reading is expected."""
        return NormalDist().inv_cdf((1 + self.confidence) / 2)

    @property
    def threshold(self) -> float:
        """h. A CUSUM of log-likelihood ratios errs at most once in e^h readings."""
        return max(self.min_threshold, math.log(_QUIET_READINGS / (1 - self.confidence)))


@dataclass(frozen=True)
class AnomalySettings(Settings):
    """The default anomaly detector."""

    enabled: bool = True
    threshold: Annotated[float, between(0.01, 1)] = 0.5
    """The score from which a reading raises an alarm."""
    tolerance: Annotated[float, between(0, 100)] = 0.05
    """How far past its usual range a signal may go, as a share of that range, on top of its noise."""
    warm_up: Annotated[int, between(10, 10**9)] = 100
    """Readings to learn from before the first alarm."""
    rest: Annotated[int, between(0, 10**9)] = 20
    """Calm readings that end an anomaly. Until then, only something much stranger raises an alarm."""


@dataclass(frozen=True)
class DensitySettings(Settings):
    """The recursive density detector. It is off unless asked for, since plain noise sets it off."""

    enabled: bool = False
    anomaly_threshold: Annotated[float, between(0, 1)] = 0.3
    """Th_anomaly: a density under this share of the mean density is suspect."""
    normal_threshold: Annotated[float, between(0, 1)] = 0.05
    """Th_normal: a density of this share of the mean density ends an anomaly."""
    anomaly_window: Annotated[int, between(1, 10**9)] = 1
    """W_anomaly: suspect readings in a row that make an anomaly."""
    normal_window: Annotated[int, between(1, 10**9)] = 1
    """W_normal: ordinary readings in a row that end one."""
    unit: Annotated[float, between(0, 1e300)] = 0.0
    """The distance that counts as 1 in the Cauchy kernel. With 0, the stream's standard deviation."""


@dataclass(frozen=True)
class GapSettings(Settings):
    """Readings that are missing."""

    enabled: bool = True
    absent_rows: bool = True
    """A pause much longer than the usual step is a gap too. Under adaptive sampling it is not."""


@dataclass(frozen=True)
class DetectorSettings(Settings):
    """Everything that watches one stream."""

    anomaly: AnomalySettings = AnomalySettings()
    shift: ShiftSettings = ShiftSettings()
    density: DensitySettings = DensitySettings()
    gap: GapSettings = GapSettings()


@dataclass(frozen=True)
class SamplingSettings(Settings):
    """Adaptive sampling. Periods are in the caller's unit: seconds, in the agent."""

    shortest: Annotated[float, between(1e-9)] = 1.0
    """T_min."""
    longest: Annotated[float, between(1e-9)] = 6.0
    """T_max."""
    growth: Annotated[float, between(0)] = 3.0
    """λ, in shortest periods: how fast the period grows while the stream is steady."""
    imprecision: Annotated[float, between(0, 1)] = 0.6
    """γ: how far the estimate may be off before the period drops to the shortest."""
    memory: Annotated[float, between(0, 0.9999)] = 0.5
    """α: the weight that the estimate keeps on its past."""
    surprise_weight: Annotated[float, between(0, 1)] = 1.0
    """β: how much less a surprising step counts than an expected one."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.longest < self.shortest:
            raise InputError(f"longest ({self.longest:g}) must not be under shortest ({self.shortest:g})")


@dataclass(frozen=True)
class ScopeSettings(Settings):
    """Telling isolated events from massive ones."""

    radius: Annotated[float, between(0.001, 0.25)] = 0.1
    """r. Events move together if their sizes, on a scale from 0 to 1, are within 2r."""
    window: Annotated[int, between(0, 10**6)] = 4
    """Events move together only if they began within this many readings of each other."""
    crowd: Annotated[int, between(0, 10**9)] = 0
    """τ: more hosts than this make an event massive. With 0, it is chosen from the fleet's size."""
    fault_rate: Annotated[float, between(0, 1)] = 0.002
    """b: the chance that a host has an event of its own within one window. Used to choose τ,
    unless the fleet has long shown a higher one."""
    hold: Annotated[float, between(0, 86_400)] = 5.0
    """Live, the seconds that an event waits for its neighbours' events."""


@dataclass(frozen=True)
class FleetSettings(DetectorSettings):
    """What watches each stream, and how their events are compared."""

    scope: ScopeSettings = ScopeSettings()

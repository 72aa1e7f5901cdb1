"""Every parameter of the detectors, as frozen values that can be read, sent and changed live."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from statistics import NormalDist
from typing import Any, Self

from fedmon.errors import InputError

_QUIET_READINGS = 10_000
"""At confidence δ, this many readings of Gaussian noise pass without a false shift."""


def number(default: float, low: float, high: float = 1e15) -> Any:
    """A field that holds a number from `low` to `high`; a whole one if `default` is."""
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True)
class Settings:
    """Checks its fields when it is made, and converts to and from plain data."""

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if "range" in spec.metadata:
                _check_number(spec.name, value, isinstance(spec.default, int), *spec.metadata["range"])
            elif not isinstance(value, type(spec.default)):
                wanted = "true or false" if isinstance(spec.default, bool) else "a group of settings"
                raise InputError(f"{spec.name} must be {wanted}, not {value!r}")

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A copy with the named fields changed. A group of settings takes a mapping of its own."""
        if not isinstance(changes, Mapping):
            raise InputError(f"settings must map names to values, not be {changes!r}")
        known = [spec.name for spec in fields(self)]
        values = {}
        for name, value in changes.items():
            if name not in known:
                raise InputError(f"there is no setting {name!r}; choose from {', '.join(known)}")
            current = getattr(self, name)
            values[name] = current.changed(value) if isinstance(current, Settings) else value
        return replace(self, **values)


def _check_number(name: str, value: object, whole: bool, low: float, high: float) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float)
        or (whole and not isinstance(value, int))
        or not low <= value <= high
    ):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {kind} from {low:g} to {high:g}, not {value!r}")


@dataclass(frozen=True)
class ShiftSettings(Settings):
    """ADMin's estimator and CUSUM."""

    enabled: bool = True
    confidence: float = number(0.9, 0.01, 0.999999)
    """δ. Higher means fewer and later shifts."""
    memory: float = number(0.45, 0, 0.9999)
    """α: the weight that the level keeps on its past."""
    trend_gain: float = number(0.05, 0, 1)
    """γ: the weight of the newest change of level in the trend."""
    season_gain: float = number(0.35, 0, 1)
    """ω: the weight of the newest reading in its seasonal term."""
    min_threshold: float = number(0.0, 0)
    """h_min: a floor under the CUSUM's threshold."""

    @property
    def band(self) -> float:
        """A reading is expected within this many standard deviations of the estimate."""
        return NormalDist().inv_cdf((1 + self.confidence) / 2)

    @property
    def threshold(self) -> float:
        """h. A CUSUM of log-likelihood ratios errs at most once in e^h readings."""
        return max(self.min_threshold, math.log(_QUIET_READINGS / (1 - self.confidence)))


@dataclass(frozen=True)
class AnomalySettings(Settings):
    """The default anomaly detector."""

    enabled: bool = True
    threshold: float = number(0.5, 0.01, 1)
    """The score from which a reading raises an alarm."""
    tolerance: float = number(0.05, 0, 100)
    """How far past its usual range a signal may go, as a share of that range, on top of its noise."""
    warm_up: int = number(100, 10, 10**9)
    """Readings to learn from before the first alarm."""
    rest: int = number(20, 0, 10**9)
    """Calm readings that end an anomaly. Until then, only something much stranger raises an alarm."""


@dataclass(frozen=True)
class DensitySettings(Settings):
    """The recursive density detector. It is off unless asked for, since plain noise sets it off."""

    enabled: bool = False
    anomaly_threshold: float = number(0.3, 0, 1)
    """Th_anomaly: a density under this share of the mean density is suspect."""
    normal_threshold: float = number(0.05, 0, 1)
    """Th_normal: a density of this share of the mean density ends an anomaly."""
    anomaly_window: int = number(1, 1, 10**9)
    """W_anomaly: suspect readings in a row that make an anomaly."""
    normal_window: int = number(1, 1, 10**9)
    """W_normal: ordinary readings in a row that end one."""
    unit: float = number(0.0, 0, 1e300)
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

    shortest: float = number(1.0, 1e-9)
    """T_min."""
    longest: float = number(6.0, 1e-9)
    """T_max."""
    growth: float = number(3.0, 0)
    """λ, in shortest periods: how fast the period grows while the stream is steady."""
    imprecision: float = number(0.6, 0, 1)
    """γ: how far the estimate may be off before the period drops to the shortest."""
    memory: float = number(0.5, 0, 0.9999)
    """α: the weight that the estimate keeps on its past."""
    surprise_weight: float = number(1.0, 0, 1)
    """β: how much less a surprising step counts than an expected one."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.longest < self.shortest:
            raise InputError(f"longest ({self.longest:g}) must not be under shortest ({self.shortest:g})")


@dataclass(frozen=True)
class ScopeSettings(Settings):
    """Telling isolated events from massive ones."""

    radius: float = number(0.1, 0.001, 0.25)
    """r. Events move together if their sizes, on a scale from 0 to 1, are within 2r."""
    window: int = number(4, 0, 10**6)
    """Events move together only if they began within this many readings of each other."""
    crowd: int = number(0, 0, 10**9)
    """τ: more nodes than this make an event massive. With 0, it is chosen from the fleet's size."""
    fault_rate: float = number(0.002, 0, 1)
    """b: the chance that a node has an event of its own within one window. Used to choose τ,
    unless the fleet has long shown a higher one."""
    hold: float = number(5.0, 0, 86_400)
    """Live, the seconds that an event waits for its neighbours' events."""


@dataclass(frozen=True)
class FleetSettings(DetectorSettings):
    """What watches each stream, and how their events are compared."""

    scope: ScopeSettings = ScopeSettings()

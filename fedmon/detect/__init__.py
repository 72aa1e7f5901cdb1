"""Anomalies, shifts, alert rules, adaptive sampling, and isolated or massive faults."""

from typing import TYPE_CHECKING

from fedmon.core.lazy import exports

if TYPE_CHECKING:
    from fedmon.detect.alerts import DEFAULT_RULES, Alert, alerts_for
    from fedmon.detect.detector import Detector, Findings
    from fedmon.detect.energy import Device, Energy, estimate_energy
    from fedmon.detect.events import Event
    from fedmon.detect.fleet.characterization import Verdict, characterize, choose_crowd, choose_radius
    from fedmon.detect.fleet.recorded import Detection, detect_fleet
    from fedmon.detect.fleet.scope import Correlator, Incident, find_incidents
    from fedmon.detect.rules import Rule, parse_rules
    from fedmon.detect.sampling import Sampler
    from fedmon.detect.settings import (
        AnomalySettings,
        DensitySettings,
        DetectorSettings,
        FleetSettings,
        GapSettings,
        SamplingSettings,
        ScopeSettings,
        ShiftSettings,
    )

_NAMES = {
    "fleet.characterization": ("Verdict", "characterize", "choose_crowd", "choose_radius"),
    "detector": ("Detector", "Findings"),
    "energy": ("Device", "Energy", "estimate_energy"),
    "events": ("Event",),
    "fleet.recorded": ("Detection", "detect_fleet"),
    "alerts": ("DEFAULT_RULES", "Alert", "alerts_for"),
    "rules": ("Rule", "parse_rules"),
    "sampling": ("Sampler",),
    "fleet.scope": ("Correlator", "Incident", "find_incidents"),
    "settings": (
        "AnomalySettings",
        "DensitySettings",
        "DetectorSettings",
        "FleetSettings",
        "GapSettings",
        "SamplingSettings",
        "ScopeSettings",
        "ShiftSettings",
    ),
}

__all__ = [
    "DEFAULT_RULES",
    "Alert",
    "AnomalySettings",
    "Correlator",
    "DensitySettings",
    "Detection",
    "Detector",
    "DetectorSettings",
    "Device",
    "Energy",
    "Event",
    "Findings",
    "FleetSettings",
    "GapSettings",
    "Incident",
    "Rule",
    "Sampler",
    "SamplingSettings",
    "ScopeSettings",
    "ShiftSettings",
    "Verdict",
    "alerts_for",
    "characterize",
    "choose_crowd",
    "choose_radius",
    "detect_fleet",
    "estimate_energy",
    "find_incidents",
    "parse_rules",
]

__getattr__ = exports(
    __name__, {name: f"{__name__}.{module}" for module, names in _NAMES.items() for name in names}
)

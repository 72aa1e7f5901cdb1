"""Detection over a whole fleet's recorded streams."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fedmon.core.stream import Stream
from fedmon.detect.detector import Detector, Findings
from fedmon.detect.events import KINDS, Event
from fedmon.detect.fleet.origins import count_hosts, origin_of
from fedmon.detect.fleet.scope import Correlator, Incident
from fedmon.detect.settings import FleetSettings


@dataclass(frozen=True, eq=False)
class Detection:
    """What was found in a fleet's streams."""

    streams: Sequence[Stream]
    findings: list[Findings]
    """One for each stream."""
    incidents: list[Incident]

    @property
    def events(self) -> list[Event]:
        """Every event with its scope, oldest first."""
        events = (event for incident in self.incidents for event in incident.events)
        return sorted(events, key=lambda event: (event.time, event.node, KINDS.index(event.kind)))


def detect_fleet(
    streams: Sequence[Stream],
    settings: FleetSettings | None = None,
    on_progress: Callable[[int], None] = lambda streams_done: None,
) -> Detection:
    """Play each stream through a detector of its own, then compare their events."""
    settings = settings or FleetSettings()
    findings = []
    for stream in streams:
        detector = Detector(stream.name, stream.clock, settings, stream.described.kind)
        findings.append(detector.feed(stream.values, stream.times))
        on_progress(len(findings))
    origins = {stream.name: origin_of(stream.name, stream.metadata) for stream in streams}
    correlator = Correlator(settings.scope)
    correlator.add((event for found in findings for event in found.events), 0.0, origins.__getitem__)
    return Detection(
        streams, findings, correlator.poll(math.inf, len(streams), count_hosts(origins.values()))
    )

"""The outputs of `fedmon detect`: scores.csv, events.jsonl, report.html and the closing words."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.files import output_folder
from fedmon.core.stream import Clock, Stream
from fedmon.detect.alerts import alerts_for
from fedmon.detect.detector import Findings
from fedmon.detect.events import KINDS, Event, Scope
from fedmon.detect.fleet.recorded import Detection
from fedmon.detect.lasting import judge, rates
from fedmon.detect.rules import SEVERITIES, Rule
from fedmon.report.page import Html, counted, figures, heading, page, paragraph, table
from fedmon.report.plots import BLUE, GREEN, GREY, ORANGE, RED, Line, Marks, plot
from fedmon.series.writing import Rows, format_times, write_table

_MOST_PLOTS = 12
_MOST_ROWS = 200
_KIND_COLOURS = {"gap": GREY, "shift": GREEN, "decrease": ORANGE, "increase": RED}
_SCOPE_COLOURS: dict[Scope, str] = {"isolated": BLUE, "unresolved": ORANGE, "massive": RED}


def write_detection(detection: Detection, out: Path) -> None:
    """Write the three files into `out`."""
    pairs = zip(detection.streams, detection.findings, strict=True)
    rows = (Rows(stream.name, stream.times, stream.clock, [f.scores, f.alarms]) for stream, f in pairs)
    with output_folder(out) as scratch:
        write_table(scratch / "scores.csv", ["score", "alarm"], rows)
        with (scratch / "events.jsonl").open("w", encoding="utf-8") as file:
            file.writelines(_event_lines(detection))
        (scratch / "report.html").write_text(_report(detection), encoding="utf-8")


def summary(detection: Detection) -> str:
    """Count the events and incidents, in a sentence or two."""
    kinds = Counter(event.kind for found in detection.findings for event in found.events)
    readings = counted(sum(map(len, detection.streams)), "reading")
    words = f"In {readings}: {', '.join(counted(kinds[kind], kind) for kind in KINDS)}."
    if len(detection.streams) > 1:
        scopes = Counter(incident.scope for incident in detection.incidents)
        words += f" Incidents: {', '.join(f'{scopes[scope]:,} {scope}' for scope in _SCOPE_COLOURS)}."
    return words


def _event_lines(detection: Detection) -> Iterator[str]:
    incidents = {event: number for number, i in enumerate(detection.incidents, 1) for event in i.events}
    for event in detection.events:
        time, since = format_times(np.array([event.time, event.since]), event.clock)
        line: dict[str, object] = {"node": event.node, "time": time, "kind": event.kind, "since": since}
        if event.kind != "gap":
            line |= {"value": event.value, "expected": event.expected, "size": event.size}
        if len(detection.streams) > 1:
            line |= {"scope": event.scope, "incident": incidents[event]}
        yield json.dumps(line, allow_nan=False) + "\n"


def _report(detection: Detection) -> str:
    streams, events = detection.streams, detection.events
    kinds = Counter(event.kind for event in events)
    headline = {
        "Streams": len(streams),
        "Readings": sum(map(len, streams)),
        "Anomalies": kinds["increase"] + kinds["decrease"],
        "Shifts": kinds["shift"],
        "Gaps": kinds["gap"],
    }
    blocks: list[Html] = []
    if len(streams) > 1:
        headline["Massive incidents"] = sum(incident.scope == "massive" for incident in detection.incidents)
        blocks += _timeline(streams, events)
    return page("fedmon: what happened", figures(headline), *blocks, *_alerts(detection), *_plots(detection))


def _timeline(streams: Sequence[Stream], events: list[Event]) -> Iterator[Html]:
    if not events:
        return
    places = {stream.name: place for place, stream in enumerate(streams, 1)}
    layers = []
    for scope, colour in _SCOPE_COLOURS.items():
        chosen = [event for event in events if event.scope == scope]
        times, rows = np.array([e.since for e in chosen]), np.array([places[e.node] for e in chosen], float)
        layers.append(Marks(scope, times, rows, colour))
    yield heading("Timeline")
    yield plot("Events, by the stream's place in the file", streams[0].clock, *layers, height=3.0)


def _alerts(detection: Detection) -> Iterator[Html]:
    watched = {stream.name: (stream.times, _watched(stream)) for stream in detection.streams}

    def has_lasted(rule: Rule, event: Event) -> bool:
        return judge(rule, event, *watched[event.node]).outcome == "lasted"

    alerts = [alert for incident in detection.incidents for alert in alerts_for(incident, counts=has_lasted)]
    alerts.sort(key=lambda alert: (-SEVERITIES.index(alert.severity), alert.time))
    yield heading("Alerts")
    if not alerts:
        yield paragraph("Nothing was large and lasted. events.jsonl has every event.")
        return
    if len(alerts) > _MOST_ROWS:
        yield paragraph(f"The {_MOST_ROWS} most severe of {len(alerts):,}. events.jsonl has every event.")
    rows = ([a.message, _time(a.time, a.clock), a.severity, a.action] for a in alerts[:_MOST_ROWS])
    yield table(["What", "When", "Severity", "Recommended action"], rows)


def _watched(stream: Stream) -> Floats:
    is_counter = stream.described.kind == "counter"
    return rates(stream.times, stream.values, stream.clock) if is_counter else stream.values


def _time(time: int, clock: Clock) -> str:
    return str(format_times(np.array([time]), clock)[0])


def _plots(detection: Detection) -> Iterator[Html]:
    pairs = list(zip(detection.streams, detection.findings, strict=True))
    yield heading("Streams")
    if len(pairs) > _MOST_PLOTS:
        yield paragraph(f"The {_MOST_PLOTS} streams with the highest scores, of {len(pairs):,}.")
        pairs.sort(key=lambda pair: -pair[1].scores.max(initial=0.0))
    for stream, found in pairs[:_MOST_PLOTS]:
        line = Line(
            "rate" if stream.described.kind == "counter" else "reading", stream.times, _watched(stream)
        )
        yield plot(stream.name, stream.clock, line, *_marks(stream, found))
        if len(pairs) == 1:
            yield plot("Score", stream.clock, Line("score", stream.times, found.scores, RED), height=1.4)


def _marks(stream: Stream, found: Findings) -> Iterator[Marks]:
    """Mark each event. A gap has no value, so it goes at the foot of the plot."""
    foot = np.fmin.reduce(_watched(stream), initial=np.nan)
    for kind, colour in _KIND_COLOURS.items():
        events = [event for event in found.events if event.kind == kind]
        values = np.array([foot if event.value is None else event.value for event in events])
        yield Marks(kind, np.array([e.since if kind == "gap" else e.time for e in events]), values, colour)

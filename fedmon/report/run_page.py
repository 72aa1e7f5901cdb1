"""report.html of a monitoring job."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fedmon import aggregates
from fedmon.core.stream import Stream
from fedmon.protocol.wire.file import DecodedStream
from fedmon.report.fleet import FleetView
from fedmon.report.page import Html, counted, figures, heading, notice, page, paragraph, shown, table
from fedmon.report.plots import BLUE, GREEN, GREY, RED, Line, Marks, Shading, plot
from fedmon.report.savings import bytes_a_reading, share
from fedmon.report.summary import cautions, findings

_PLOTTED_STREAMS = 12
_PLOTTED_READINGS = 400
"""With more on a plot, single messages can no longer be told apart."""


def run_page(
    report: Mapping[str, Any],
    streams: Sequence[DecodedStream],
    fleet: FleetView | None,
    readings: Sequence[Stream],
) -> str:
    known = report["readings"] - report["gaps"]
    headline = {
        "Readings sent": share(report["messages"], known),
        "By a deadband": share(report["deadband_messages"], known),
        "Bytes a reading": bytes_a_reading(report["bytes"], known),
        "Bytes": report["bytes"],
        "Worst error": report["max_error"],
        "Largest ε": report["max_bound"],
    }
    return page(
        "fedmon run" + (" on a synthetic fleet" if report["synthetic"] else ""),
        *map(notice, [*cautions(report), *report["notes"]]),
        figures(headline),
        paragraph(" ".join(findings(report))),
        *_stream_plots(report["streams"], streams, {stream.name: stream for stream in readings}),
        *(_aggregates(report["aggregates"], fleet) if fleet else ()),
        *_energy(report["energy_estimate"]),
        *_stream_table(report["streams"]),
    )


def _stream_plots(
    rows: Sequence[Mapping[str, Any]], streams: Sequence[DecodedStream], readings: Mapping[str, Stream]
) -> Iterator[Html]:
    yield heading("Readings and view")
    busiest = sorted(range(len(rows)), key=lambda index: -rows[index]["messages"])
    if len(rows) > _PLOTTED_STREAMS:
        busiest = [busiest[int(rank)] for rank in np.linspace(0, len(rows) - 1, _PLOTTED_STREAMS)]
        yield paragraph(f"{_PLOTTED_STREAMS} of the {len(rows):,} streams, from the busiest to the quietest.")
    if not readings:
        yield paragraph("The true readings stayed on the nodes, so they are not drawn.")
    for index in busiest:
        yield _stream_plot(rows[index], streams[index], readings.get(streams[index].name))


def _stream_plot(row: Mapping[str, Any], stream: DecodedStream, truth: Stream | None) -> Html:
    # A quiet stream can be shown for longer before its messages crowd each other.
    length = max(_PLOTTED_READINGS, _PLOTTED_READINGS // 6 * row["readings"] // max(row["messages"], 1))
    view = stream.view[-length:]
    with np.errstate(over="ignore"):
        band = Shading("view ± ε", view.times, view.values - view.bounds, view.values + view.bounds)
    layers: list[Shading | Line | Marks] = [band]
    if truth is not None and len(view):
        truth = truth[int(np.searchsorted(truth.times, view.times[0])) :]
        layers.append(Line("reading", truth.times, truth.values, GREY))
    layers.append(Line("view", view.times, view.values))
    layers.append(Marks("message", view.times[view.sent], view.values[view.sent]))
    title = (
        f"{stream.name}: {counted(row['messages'], 'message')} for {counted(row['readings'], 'reading')} "
        f"(a deadband: {row['deadband_messages']:,})"
    )
    part = f"; the last {len(view):,} are shown" if len(view) < len(stream.view) else ""
    return plot(title + part, stream.clock, *layers)


def _aggregates(latest: Mapping[str, Any], fleet: FleetView) -> Iterator[Html]:
    yield heading("The fleet as a whole")
    yield paragraph("Computed from the view. The same aggregate of the true readings lies in each interval.")
    layers: list[Shading | Line] = []
    for label, aggregate, colour in [
        ("highest", aggregates.maximum, RED),
        ("mean", aggregates.mean, BLUE),
        ("lowest", aggregates.minimum, GREEN),
    ]:
        found = map(aggregate, fleet.values, fleet.bounds)
        lows, values, highs = np.array([(one.low, one.value, one.high) for one in found]).T
        layers += [Shading("", fleet.times, lows, highs, colour), Line(label, fleet.times, values, colour)]
    yield plot(f"Over all streams, at {counted(len(fleet.times), 'moment')}", fleet.clock, *layers)
    unknown = f" Nothing is known of {latest['unknown']:,} more." if latest["unknown"] else ""
    yield paragraph(f"At {latest['time']}, over {counted(latest['known'], 'stream')}.{unknown}")
    labels = {"p95": "95th percentile", "count_above": f"streams above {shown(latest['threshold'])}"}
    yield table(
        ["Aggregate", "At least", "View", "At most"],
        ([labels.get(name, name), *interval.values()] for name, interval in latest["intervals"].items()),
    )
    top = latest["top_k"]
    yield paragraph(
        f"The top {len(top['top'])} in the view: {', '.join(top['top'])}. "
        f"Certain to be in the true top: {', '.join(top['certain']) or 'none'}. "
        f"In all, {counted(len(top['possible']), 'stream')} could be."
    )


def _energy(estimate: Mapping[str, Any]) -> Iterator[Html]:
    yield heading("Energy: an estimate, not a measurement")
    yield paragraph(
        f"Against sending every reading, the nodes would save about {shown(estimate['joules_saved'])} J: "
        f"{estimate['radio_share_saved']:.0%} of their radios' energy and {estimate['share_saved']:.0%} "
        "of the whole. That is by ADMin's model, for the device that report.json describes."
    )


def _stream_table(rows: Sequence[Mapping[str, Any]]) -> Iterator[Html]:
    columns = {
        "node": "Stream",
        "readings": "Readings",
        "messages": "Messages",
        "deadband_messages": "Deadband",
        "bytes": "Bytes",
        "max_error": "Worst error",
        "max_bound": "Largest ε",
        "model": "Main model",
        "winner": "Tuned winner",
    }
    yield heading("Every stream")
    yield table(list(columns.values()), ([row[key] for key in columns] for row in rows))

"""The files of a finished monitoring job."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fedmon.core.files import dump_document, output_folder
from fedmon.core.stream import TICKS_PER_SECOND, Stream
from fedmon.detect.energy import Device, estimate_energy
from fedmon.protocol.wire.file import DecodedStream, decode_wire, unpack_wire
from fedmon.report.fleet import FleetView
from fedmon.report.result import RunResult
from fedmon.report.run_page import run_page
from fedmon.report.view import write_view

VERSION = 1


def write_run(
    result: RunResult,
    out: Path,
    readings: Sequence[Stream] = (),
    synthetic: bool = False,
    device: Device | None = None,
) -> dict[str, Any]:
    """Write all five files into `out`, or none, and return the content of report.json.

    The view is decoded from the wire, just as `fedmon decode` does it. The true `readings` only go
    into the plots; a server that never had them leaves them out.
    """
    streams = list(decode_wire(result.wire))
    fleet = FleetView.sample(streams)
    report = _totals(result, streams) | {"synthetic": synthetic}
    report["energy_estimate"] = _energy(report, streams, device or Device())
    report["aggregates"] = fleet.latest() if fleet else None
    report = _strict(report | {key: value for key, value in result.details.items() if key not in report})
    with output_folder(out) as scratch:
        (scratch / "plan.json").write_bytes(result.plan)
        (scratch / "wire.bin").write_bytes(result.wire)
        write_view(scratch / "view.csv", streams)
        (scratch / "report.json").write_bytes(dump_document("run-report", VERSION, report, indent=1))
        (scratch / "report.html").write_text(run_page(report, streams, fleet, readings), encoding="utf-8")
    return report


def _totals(result: RunResult, streams: Sequence[DecodedStream]) -> dict[str, Any]:
    rows = [
        {
            "node": stream.name,
            "readings": len(stream.view),
            "gaps": int(np.isnan(stream.view.values).sum()),
            "messages": int(stream.view.sent.sum()),
            "bytes": len(wire),
            "max_bound": float(np.fmax.reduce(stream.view.bounds, initial=0.0)),
            **asdict(result.scores[stream.name]),
        }
        for stream, wire in zip(streams, unpack_wire(result.wire), strict=True)
    ]

    def total(key: str) -> int:
        return sum(row[key] for row in rows)

    known = max(total("readings") - total("gaps"), 1)
    return {
        "nodes": len(rows),
        "readings": total("readings"),
        "gaps": total("gaps"),
        "messages": total("messages"),
        "deadband_messages": total("deadband_messages"),
        "switch_messages": total("switch_messages"),
        "bytes": len(result.wire),
        "tuning_bytes": result.tuning_bytes,
        "max_error": max((row["max_error"] for row in rows), default=0.0),
        "mean_error": sum(row["mean_error"] * ((row["readings"] - row["gaps"]) / known) for row in rows),
        "max_bound": max((row["max_bound"] for row in rows), default=0.0),
        "policy": result.policy,
        "guaranteed": all(stream.guaranteed for stream in streams),
        "models": dict(Counter(row["model"] for row in rows).most_common()),
        "winners": dict(Counter(row["winner"] for row in rows if row["winner"]).most_common()),
        "left_out": dict(result.left_out),
        "notes": list(result.notes),
        "streams": rows,
    }


def _energy(totals: dict[str, Any], streams: Sequence[DecodedStream], device: Device) -> dict[str, Any]:
    stream_seconds = sum(
        (int(view.times[-1]) - int(view.times[0])) / TICKS_PER_SECOND[clock.unit]
        for _, clock, view, *_ in streams
        if len(view) and clock.unit in TICKS_PER_SECOND
    )
    energy = estimate_energy(
        device,
        seconds=stream_seconds,
        readings=totals["readings"] - totals["gaps"],
        messages=totals["messages"] + totals["switch_messages"],
        sent_bytes=totals["bytes"],
    )
    return {
        "joules": energy.joules,
        "joules_saved": energy.saved_joules,
        "share_saved": energy.saved_share,
        "radio_share_saved": energy.radio_saved_share,
        "device": device.to_dict(),
    }


def _strict(data: Any) -> Any:
    """Replace infinities, which a sum of huge readings can reach and JSON cannot hold, with null."""
    if isinstance(data, dict):
        return {key: _strict(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_strict(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data

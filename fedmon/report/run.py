"""The files of a finished monitoring job."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fedmon.core.files import dump_document, output_folder
from fedmon.core.stream import TICKS_PER_SECOND, Stream
from fedmon.detect.energy import Device, estimate_energy
from fedmon.protocol.policies.compact.table import form_groups
from fedmon.protocol.wire.file import DecodedStream, decode_wire, is_group, unpack_wire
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


class _Part(NamedTuple):
    """A stream or a group in wire.bin."""

    size: int
    streams: Sequence[DecodedStream]

    def sizes(self) -> dict[str, int]:
        """Share the bytes out by the streams' corrections, since a frame has no bytes of one stream."""
        weights = np.cumsum([0, *(stream.view.sent.sum() + 1 for stream in self.streams)])
        sizes = np.diff(self.size * weights // weights[-1]).tolist()
        return {stream.name: size for stream, size in zip(self.streams, sizes, strict=True)}

    def frames(self) -> int:
        """Count the times at which the sender had something to say."""
        spoken = [stream.view.times[stream.view.sent] for stream in self.streams]
        return len(spoken[0]) if len(spoken) == 1 else len(np.unique(np.concatenate(spoken)))


def _parts(wire: bytes, streams: Sequence[DecodedStream]) -> list[_Part]:
    parts = unpack_wire(wire)
    singles = (part for part in parts if not is_group(part))
    found = [_Part(len(part), [stream]) for part, stream in zip(singles, streams, strict=False)]
    by_name = {stream.name: stream for stream in streams}
    for part in filter(is_group, parts):
        from fedmon.protocol.policies.compact.file import group_names

        found.append(_Part(len(part), [by_name[name] for name in group_names(part)]))
    return found


def _read_together(streams: Sequence[DecodedStream]) -> int:
    """Count the streams of the largest group that `compact` would form."""
    groups = form_groups([Stream(name, view.times, view.values, clock) for name, clock, view, *_ in streams])
    return max(map(len, groups), default=0)


def _totals(result: RunResult, streams: Sequence[DecodedStream]) -> dict[str, Any]:
    parts = _parts(result.wire, streams)
    sizes = {name: size for part in parts for name, size in part.sizes().items()}
    rows = [
        {
            "node": stream.name,
            "readings": len(stream.view),
            "gaps": int(np.isnan(stream.view.values).sum()),
            "messages": int(stream.view.sent.sum()),
            "bytes": sizes[stream.name],
            "max_bound": float(np.fmax.reduce(stream.view.bounds, initial=0.0)),
            **asdict(result.scores[stream.name]),
        }
        for stream in streams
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
        "frames": sum(part.frames() for part in parts),
        "read_together": _read_together(streams),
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
        messages=totals["frames"] + totals["switch_messages"],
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

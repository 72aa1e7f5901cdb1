"""A run's result in plain words."""

from collections.abc import Mapping
from typing import Any

from fedmon.report.page import counted, shown

SYNTHETIC = "This fleet is synthetic: it was generated, so these figures say nothing of real data."
NO_GUARANTEE = "This policy promises a confidence, not a hard bound: some readings may be off by more than ε."

_LISTED = 5


def summary(report: Mapping[str, Any]) -> str:
    """The closing words of `fedmon run`, from the content of report.json."""
    return "\n".join([*cautions(report), *findings(report)])


def cautions(report: Mapping[str, Any]) -> list[str]:
    """What a reader must know before trusting the figures."""
    lines = [SYNTHETIC] if report["synthetic"] else []
    if not report["guaranteed"]:
        lines.append(NO_GUARANTEE)
    left_out = list(report["left_out"].items())
    lines += [f"Left out: {name} ({why})" for name, why in left_out[:_LISTED]]
    if len(left_out) > _LISTED:
        lines.append(f"Left out: {len(left_out) - _LISTED:,} more, which report.json names.")
    return lines


def findings(report: Mapping[str, Any]) -> list[str]:
    readings, messages = report["readings"], report["messages"]
    gaps = f", {report['gaps']:,} of them gaps" if report["gaps"] else ""
    lines = [
        f"Watched {counted(report['nodes'], 'stream')} for {counted(readings, 'reading')}{gaps}.",
        f"Sent {counted(messages, 'message')}: {share(messages, readings)} of the readings, "
        f"and {share(messages, report['deadband_messages'])} of the {report['deadband_messages']:,} "
        "that a deadband would send.",
    ]
    if report["switch_messages"]:
        lines.append(f"The coordinator sent {counted(report['switch_messages'], 'switch message')} back.")
    bounds = {stream["max_bound"] for stream in report["streams"]}
    lines += [
        f"Monitoring took {report['bytes']:,} bytes, models included. "
        f"Setting it up took {report['tuning_bytes']:,} bytes, once.",
        f"The worst error was {shown(report['max_error'])} and the mean {shown(report['mean_error'])}, "
        f"with ε {'' if len(bounds) == 1 else 'at most '}{shown(report['max_bound'])}.",
        f"Models that served the most readings: {_listed(report['models'])}.",
    ]
    if report["winners"]:
        lines.append(f"Forecasters that won the tuning: {_listed(report['winners'])}.")
    return lines


def share(part: int, whole: int) -> str:
    return f"{100 * part / whole:.3g}%" if 0 <= part < 10 * whole else f"{part:,} in {whole:,}"


def _listed(streams_by_name: Mapping[str, int]) -> str:
    return ", ".join(f"{name} ({counted(count, 'stream')})" for name, count in streams_by_name.items())

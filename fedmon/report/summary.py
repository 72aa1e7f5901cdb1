"""A run's result in plain words."""

from collections.abc import Mapping
from typing import Any

from fedmon.report.page import counted, shown
from fedmon.report.savings import savings

SYNTHETIC = "This fleet is synthetic: it was generated, so these figures say nothing of real data."
NO_GUARANTEE = "This policy promises a confidence, not a hard bound: some readings may be off by more than ε."

_LISTED = 5
_WORTH_A_GROUP = 3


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
        savings(readings - report["gaps"], messages, report["bytes"], report["deadband_messages"]),
    ]
    bounds = {stream["max_bound"] for stream in report["streams"]}
    lines += [
        f"That counts names, models and checksums. Tuning took {report['tuning_bytes']:,} bytes, once.",
        f"The worst error was {shown(report['max_error'])} and the mean {shown(report['mean_error'])}, "
        f"with ε {'' if len(bounds) == 1 else 'at most '}{shown(report['max_bound'])}.",
        f"Models that served the most readings: {_listed(report['models'])}.",
    ]
    if report["switch_messages"]:
        lines.append(f"The coordinator sent {counted(report['switch_messages'], 'switch message')} back.")
    if report["winners"]:
        lines.append(f"Forecasters that won the tuning: {_listed(report['winners'])}.")
    if report["read_together"] >= _WORTH_A_GROUP and report["policy"].partition(":")[0] != "compact":
        lines.append(
            f"{report['read_together']:,} streams are read at the same times. "
            "If one agent sends them, --policy compact suits them: it is made for the fewest bytes."
        )
    return lines


def _listed(streams_by_name: Mapping[str, int]) -> str:
    return ", ".join(f"{name} ({counted(count, 'stream')})" for name, count in streams_by_name.items())

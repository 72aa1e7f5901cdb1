"""The files and the closing words of `fedmon forecast`."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fedmon.core.files import dump_document, output_folder
from fedmon.core.ordering import first_few
from fedmon.forecast.levels import level_name
from fedmon.forecast.model_format import Shared
from fedmon.forecast.outcome import Outcome, write_outcomes
from fedmon.forecast.scores import Errors, Scores
from fedmon.report.page import Html, counted, figures, heading, notice, page, paragraph, shown, table

Report = dict[str, Any]

_VERSION = 1
_PLOTTED = 12
_PLOTTED_ROWS = 200
_LISTED = 5
_LEADING = 3
_LISTED_STEPS = 12


def write_forecast(
    scores: Mapping[str, Scores],
    outcomes: Mapping[str, Outcome],
    shared: Shared,
    levels: Sequence[float],
    details: Mapping[str, Any],
    out: Path,
) -> Report:
    """Write the job's five files, all or none, and return the content of report.json.

    A stream whose node keeps its predictions has `scores`, but no outcome.
    """
    report = {**_fleet(scores, levels), "kept_on_nodes": [name for name in scores if name not in outcomes]}
    report |= details
    with output_folder(out) as folder:
        write_outcomes(list(outcomes.values()), shared, levels, folder)
        (folder / "report.json").write_bytes(dump_document("forecast-report", _VERSION, report, indent=1))
        (folder / "report.html").write_text(_page(report, outcomes), encoding="utf-8")
    return report


def summary(report: Report) -> str:
    """Word the closing lines, from the content of report.json."""
    return "\n".join([*_left_out(report), *_findings(report)])


def _fleet(scores: Mapping[str, Scores], levels: Sequence[float]) -> Report:
    everyone = list(scores.values())
    all_steps = [step for each in everyone for step in each.steps]
    by_step = [
        [each.steps[step] for each in everyone if step < len(each.steps)]
        for step in range(max(len(each.steps) for each in everyone))
    ]
    return {
        "nodes": len(scores),
        "predictions": sum(each.rows for each in everyone),
        **_errors([each.one_step for each in everyone], all_steps),
        "choices": dict(Counter(each.choice for each in everyone).most_common()),
        "interval_level": levels[0],
        "coverage_by_level": {level_name(level): _coverage(all_steps, at) for at, level in enumerate(levels)},
        "steps": [{"step": step, **_errors(errors, errors)} for step, errors in enumerate(by_step, 1)],
        "streams": [_stream(name, each) for name, each in scores.items()],
    }


def _stream(name: str, scores: Scores) -> Report:
    return {
        "node": name,
        "predictions": scores.rows,
        **_errors([scores.one_step], scores.steps),
        "choice": scores.choice,
        "weights": scores.weights,
        "forecast_weights": scores.forecast_weights,
    }


def _errors(errors: Sequence[Errors], with_intervals: Sequence[Errors]) -> Report:
    return {
        "rmse": _mean(each.rmse for each in errors),
        "last_value_rmse": _mean(each.last_value_rmse for each in errors),
        "coverage": _coverage(with_intervals, 0),
    }


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(value / len(known) for value in known) if known else None


def _coverage(steps: Sequence[Errors], level: int) -> float | None:
    count = sum(step.count for step in steps)
    return sum(step.covered[level] for step in steps) / count if count else None


def _left_out(report: Report) -> list[str]:
    lines = [f"Left out: {name} ({why})" for name, why in list(report["left_out"].items())[:_LISTED]]
    if len(report["left_out"]) > _LISTED:
        lines.append(f"Left out: {len(report['left_out']) - _LISTED:,} more, which report.json names.")
    return lines


def _findings(report: Report) -> list[str]:
    lines = [f"Forecast {counted(report['nodes'], 'stream')}, {counted(report['horizon'], 'step')} ahead."]
    if report["rmse"] is None:
        lines.append("Too few readings were held out to measure accuracy.")
    else:
        lines.append(
            f"On {counted(report['predictions'], 'held-out row')}, the one-step error (RMSE, averaged over "
            f"streams) was {shown(report['rmse'])}, "
            f"against {shown(report['last_value_rmse'])} for the last value."
        )
    for level, coverage in report["coverage_by_level"].items():
        if coverage is not None:
            lines.append(f"The {level}% intervals held {_percent(coverage)} of the held-out readings.")
    kept = ", ".join(f"{choice} {count:,}" for choice, count in report["choices"].items())
    lines.append(f"One-step models kept, in streams: {kept}.")
    leading = first_few(list(_mean_weights(report))[:_LEADING], _LEADING)
    lines.append(f"The forecast is fitted on every row, and leans most on: {leading}.")
    if names := report["kept_on_nodes"]:
        lines.append(
            f"The predictions of {first_few(names, _LISTED)} stay on their nodes (keep-predictions)."
        )
    return lines


def _mean_weights(report: Report) -> dict[str, float]:
    """Average the forecasts' weights over the streams, largest first."""
    totals: Counter[str] = Counter()
    for stream in report["streams"]:
        totals.update(stream["forecast_weights"])
    return {name: total / report["nodes"] for name, total in totals.most_common()}


def _interval(report: Report) -> str:
    return f"{level_name(report['interval_level'])}% interval"


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.1%}"


def _page(report: Report, outcomes: Mapping[str, Outcome]) -> str:
    headline = {
        "Streams": report["nodes"],
        "One-step RMSE": report["rmse"],
        "Last value's RMSE": report["last_value_rmse"],
        f"Inside the {_interval(report)}": _percent(report["coverage"]),
        "Trials": report["trials"],
    }
    blocks = [*map(notice, [*_left_out(report), *report["notes"]]), figures(headline)]
    blocks += [paragraph(" ".join(_findings(report))), heading("Holdout and forecast")]
    if len(outcomes) > _PLOTTED:
        blocks.append(paragraph(f"The first {_PLOTTED} of {len(outcomes):,} streams."))
    blocks += (_plot(outcome, _interval(report)) for outcome in list(outcomes.values())[:_PLOTTED])
    return page("fedmon forecast", *blocks, *_tables(report))


def _plot(outcome: Outcome, interval: str) -> Html:
    from fedmon.report.plots import GREY, ORANGE, Line, Shading, plot

    times, path, (lower, *_), (upper, *_) = outcome.outlook
    latest = slice(-max(_PLOTTED_ROWS, 2 * len(times)), None)
    holdout = outcome.holdout[latest]
    if len(holdout):  # Start from the last reading, so that even one step has an area.
        times = np.append(holdout.times[-1], times)
        path, lower, upper = (np.append(holdout.values[-1], each) for each in (path, lower, upper))
    return plot(
        holdout.name,
        holdout.clock,
        Line("reading", holdout.times, holdout.values, GREY),
        Line("one step ahead", holdout.times, outcome.predicted[latest]),
        Shading(interval, times, lower, upper, ORANGE),
        Line("forecast", times, path, ORANGE),
    )


def _tables(report: Report) -> list[Html]:
    def scores(row: Report) -> list[object]:
        return [row["rmse"], row["last_value_rmse"], _percent(row["coverage"])]

    def listed(items: Mapping[str, object]) -> str:
        return ", ".join(f"{name} {shown(value)}" for name, value in items.items())

    header = ["RMSE", "Last value's", "Coverage"]
    streams = ([each["node"], *scores(each), listed(each["weights"])] for each in report["streams"])
    blocks = [heading("Streams"), table(["Stream", *header, "One-step weights"], streams)]
    blocks += [
        heading("Members of the forecast"),
        table(["Member", "Mean weight"], _mean_weights(report).items()),
    ]
    if len(steps := report["steps"]) > 1:
        picked = np.unique(np.linspace(0, len(steps) - 1, _LISTED_STEPS).round().astype(int))
        rows = ([steps[at]["step"], *scores(steps[at])] for at in picked)
        blocks += [heading("Further ahead, inside the holdout"), table(["Step", *header], rows)]
    if report.get("finalists"):
        rows = ([each["family"], listed(each["settings"])] for each in report["finalists"])
        blocks += [heading("Finalists"), table(["Family", "Settings"], rows)]
        blocks.append(paragraph(f"Features: {', '.join(report['features'])}."))
    return blocks

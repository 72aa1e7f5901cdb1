"""The files and the closing words of `fedmon forecast`."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fedmon.core.files import dump_document, output_folder
from fedmon.forecast.ensemble.intervals import LEVEL
from fedmon.forecast.outcome import Outcome
from fedmon.forecast.saved import MODEL_FILE, ForecastModel
from fedmon.forecast.stream_model import GlobalModel
from fedmon.report.page import Html, counted, figures, heading, notice, page, paragraph, shown, table
from fedmon.series.writing import Rows, write_table

Report = dict[str, Any]

_VERSION = 1
_PLOTTED = 12
_PLOTTED_ROWS = 200
_LISTED = 5
_LISTED_STEPS = 12


def write_forecast(
    outcomes: Mapping[str, Outcome],
    shared: Sequence[GlobalModel | None],
    details: Mapping[str, Any],
    out: Path,
) -> Report:
    """Write the job's five files, all or none, and return the content of report.json."""
    report = {**_scores(outcomes), **details}
    model = ForecastModel({name: outcome.model for name, outcome in outcomes.items()}, shared)
    with output_folder(out) as folder:
        write_table(folder / "predictions.csv", ["actual", "predicted"], map(_predictions, outcomes.values()))
        write_table(
            folder / "forecast.csv", ["step", "predicted", "lower", "upper"], map(_ahead, outcomes.values())
        )
        (folder / MODEL_FILE).write_bytes(model.to_bytes())
        (folder / "report.json").write_bytes(dump_document("forecast-report", _VERSION, report, indent=1))
        (folder / "report.html").write_text(_page(report, outcomes), encoding="utf-8")
    return report


def summary(report: Report) -> str:
    """The closing words, from the content of report.json."""
    return "\n".join([*_left_out(report), *_findings(report)])


def _predictions(outcome: Outcome) -> Rows:
    holdout = outcome.holdout
    return Rows(holdout.name, holdout.times, holdout.clock, [holdout.values, outcome.predicted])


def _ahead(outcome: Outcome) -> Rows:
    times, *columns = outcome.outlook
    return Rows(outcome.holdout.name, times, outcome.holdout.clock, [np.arange(1, len(times) + 1), *columns])


def _scores(outcomes: Mapping[str, Outcome]) -> Report:
    everyone = list(outcomes.values())
    reached = max(len(outcome.steps.tried) for outcome in everyone)
    return {
        "nodes": len(outcomes),
        "predictions": sum(len(outcome.holdout) for outcome in everyone),
        "rmse": _mean(outcome.rmse for outcome in everyone),
        "last_value_rmse": _mean(outcome.naive_rmse for outcome in everyone),
        "choices": dict(Counter(outcome.model.choice for outcome in everyone).most_common()),
        "horizon": len(everyone[0].outlook.times),
        "interval_level": LEVEL,
        "coverage": _coverage(everyone, slice(None)),
        "steps": [_step(everyone, step) for step in range(reached)],
        "streams": [_stream(outcome) for outcome in everyone],
    }


def _step(outcomes: Sequence[Outcome], step: int) -> Report:
    reached = [outcome.steps for outcome in outcomes if step < len(outcome.steps.tried)]
    return {
        "step": step + 1,
        "rmse": _mean(steps.rmse[step] for steps in reached),
        "last_value_rmse": _mean(steps.naive_rmse[step] for steps in reached),
        "coverage": _coverage(outcomes, slice(step, step + 1)),
    }


def _stream(outcome: Outcome) -> Report:
    weights: dict[str, float] = {}
    for weight, model, shared in outcome.model.forecaster.members:
        name = f"{'own' if shared is None else 'global'} {model.family}"
        weights[name] = round(weights.get(name, 0.0) + weight, 3)
    if (rest := round(1 - sum(weights.values()), 2)) > 0:
        weights["last value"] = rest
    return {
        "node": outcome.holdout.name,
        "predictions": len(outcome.holdout),
        "rmse": _mean([outcome.rmse]),
        "last_value_rmse": _mean([outcome.naive_rmse]),
        "coverage": _coverage([outcome], slice(None)),
        "choice": outcome.model.choice,
        "weights": dict(sorted(weights.items(), key=lambda item: -item[1])),
    }


def _mean(values: Iterable[float]) -> float | None:
    finite = [float(value) for value in values if math.isfinite(value)]
    return sum(value / len(finite) for value in finite) if finite else None


def _coverage(outcomes: Sequence[Outcome], steps: slice) -> float | None:
    tried = sum(outcome.steps.tried[steps].sum() for outcome in outcomes)
    return float(sum(outcome.steps.covered[steps].sum() for outcome in outcomes) / tried) if tried else None


def _left_out(report: Report) -> list[str]:
    lines = [f"Left out: {name} ({why})" for name, why in list(report["left_out"].items())[:_LISTED]]
    if len(report["left_out"]) > _LISTED:
        lines.append(f"Left out: {len(report['left_out']) - _LISTED:,} more, which report.json names.")
    return lines


def _findings(report: Report) -> list[str]:
    lines = [f"Forecast {counted(report['nodes'], 'stream')}, {counted(report['horizon'], 'step')} ahead."]
    if report["rmse"] is None:
        lines.append("No reading was held out, so accuracy and coverage are not measured.")
    else:
        lines.append(
            f"On {counted(report['predictions'], 'held-out row')}, the one-step error (RMSE, averaged over "
            f"streams) was {shown(report['rmse'])}, "
            f"against {shown(report['last_value_rmse'])} for the last value."
        )
    if report["coverage"] is not None:
        lines.append(
            f"The {LEVEL:.0%} intervals held {_percent(report['coverage'])} of the held-out readings."
        )
    kept = ", ".join(f"{choice} {count:,}" for choice, count in report["choices"].items())
    return [*lines, f"Models kept, in streams: {kept}."]


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.1%}"


def _page(report: Report, outcomes: Mapping[str, Outcome]) -> str:
    headline = {
        "Streams": report["nodes"],
        "One-step RMSE": report["rmse"],
        "Last value's RMSE": report["last_value_rmse"],
        f"Inside the {LEVEL:.0%} interval": _percent(report["coverage"]),
        "Trials": report["trials"],
    }
    blocks = [*map(notice, [*_left_out(report), *report["notes"]]), figures(headline)]
    blocks += [paragraph(" ".join(_findings(report))), heading("Holdout and forecast")]
    if len(outcomes) > _PLOTTED:
        blocks.append(paragraph(f"The first {_PLOTTED} of {len(outcomes):,} streams."))
    blocks += map(_plot, list(outcomes.values())[:_PLOTTED])
    return page("fedmon forecast", *blocks, *_tables(report))


def _plot(outcome: Outcome) -> Html:
    from fedmon.report.plots import GREY, ORANGE, Band, Line, plot

    times, path, lower, upper = outcome.outlook
    latest = slice(-max(_PLOTTED_ROWS, 2 * len(times)), None)
    holdout = outcome.holdout[latest]
    if len(holdout):  # Start from the last reading, so that even one step has an area.
        times = np.append(holdout.times[-1], times)
        path, lower, upper = (np.append(holdout.values[-1], each) for each in (path, lower, upper))
    return plot(
        f"{holdout.name} ({outcome.model.choice})",
        holdout.clock,
        Line("reading", holdout.times, holdout.values, GREY),
        Line("one step ahead", holdout.times, outcome.predicted[latest]),
        Band(f"{LEVEL:.0%} interval", times, lower, upper, ORANGE),
        Line("forecast", times, path, ORANGE),
    )


def _tables(report: Report) -> list[Html]:
    def scores(row: Report) -> list[object]:
        return [row["rmse"], row["last_value_rmse"], _percent(row["coverage"])]

    def listed(items: Mapping[str, object]) -> str:
        return ", ".join(f"{name} {shown(value)}" for name, value in items.items())

    header = ["RMSE", "Last value's", "Coverage"]
    streams = ([each["node"], *scores(each), listed(each["weights"])] for each in report["streams"])
    blocks = [heading("Streams"), table(["Stream", *header, "Weights"], streams)]
    if len(steps := report["steps"]) > 1:
        picked = np.unique(np.linspace(0, len(steps) - 1, _LISTED_STEPS).round().astype(int))
        rows = ([steps[at]["step"], *scores(steps[at])] for at in picked)
        blocks += [heading("Further ahead, inside the holdout"), table(["Step", *header], rows)]
    if report.get("finalists"):
        rows = ([each["family"], listed(each["settings"])] for each in report["finalists"])
        blocks += [heading("Finalists"), table(["Family", "Settings"], rows)]
        blocks.append(paragraph(f"Features: {', '.join(report['features'])}."))
    return blocks

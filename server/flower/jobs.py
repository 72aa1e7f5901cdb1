"""The jobs, each from the roll call to its files. They are the same on every kind of Grid."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from flwr.serverapp import Grid

from fedmon.core.errors import InputError
from fedmon.core.ordering import in_order
from fedmon.core.stream import Stream
from fedmon.job.options import JobOptions
from fedmon.protocol.plan import Plan
from fedmon.protocol.wire.file import pack_wire
from fedmon.report.forecast import summary as forecast_summary
from fedmon.report.page import counted
from fedmon.report.result import RunResult
from fedmon.report.run import write_run
from fedmon.report.summary import summary
from fedmon.series.amounts import parse_amount
from server.flower.checks import check_options, parse_device
from server.flower.federation import Federation, OnProgress
from server.flower.grids.local import LocalGrid
from server.flower.strategies.forecasting import run_forecast
from server.flower.strategies.groups import GroupStrategy
from server.flower.strategies.monitoring import MonitorStrategy, Received
from server.flower.strategies.planning import Planning, note_cold_start, plan_fleet
from server.flower.tuning import Tuning, tunable

Report = dict[str, Any]


def run_job(
    grid: Grid,
    options: JobOptions,
    on_progress: OnProgress | None = None,
    *,
    readings: Sequence[Stream] = (),
    release_nodes: Callable[[], None] | None = None,
) -> Report:
    """Run `options.job` on the grid's nodes, write its files into `options.out`, and return its report.

    A caller that has the true `readings` anyway can pass them for the report's plots; no strategy sees
    them. `release_nodes` is called once monitoring is over, so that local nodes can give up their
    memory before the view is decoded.
    """
    check_options(options)
    options = options.with_config_read()
    if options.job == "run" and _policy(options) == "admin":
        options = replace(options, trials=0)  # It takes the fleet's seasonal period, but no regressor.
    federation = Federation(grid, options, on_progress)
    if options.job == "tune":
        return _tune(federation)
    if options.job == "forecast":
        return run_forecast(federation)
    result = _monitor(federation)
    if release_nodes:
        release_nodes()
    synthetic = not options.data and all(name.startswith("synthetic-") for name in result.scores)
    federation.on_progress("Writing", 0, 1)
    report = write_run(result, Path(options.out), readings, synthetic, parse_device(options.device))
    federation.on_progress("Writing", 1, 1)
    return report


def summarise(options: JobOptions, report: Report) -> str:
    """The closing words for what `run_job` returned."""
    if options.job != "tune":
        words = summary(report) if options.job == "run" else forecast_summary(report)
        return f"{words}\nThe plots are in {Path(options.out, 'report.html')}"
    winners = ", ".join(
        f"{family} ({counted(count, 'stream')})" for family, count in report["winners"].items()
    )
    nobody = "none beat the built-in predictors" if report["trials"] else "none was tried"
    return "\n".join(
        [
            *(f"Left out: {name} ({why})" for name, why in report["left_out"].items()),
            f"Tuned {counted(report['nodes'], 'stream')} in {counted(report['trials'], 'trial')}, "
            f"for {report['tuning_bytes']:,} bytes of messages.",
            f"Forecasters that won the tuning: {winners or nobody}.",
            f"The plan is in {Path(options.out, 'plan.json')}",
        ]
    )


def _tune(federation: Federation) -> Report:
    planning = plan_fleet(federation)
    failed = set(tunable(federation)) - planning.plan.nodes.keys()
    federation.require(len(federation.streams) - len(failed))
    planning.plan.save(Path(federation.options.out, "plan.json"))
    winners = Counter(plan.winner for plan in planning.plan.nodes.values() if plan.winner)
    return {
        "nodes": len(planning.plan.nodes),
        "winners": dict(winners.most_common()),
        "trials": len(planning.tuning.trials),
        "tuning_bytes": planning.bytes,
        "left_out": federation.left_out,
    }


def _monitor(federation: Federation) -> RunResult:
    options = federation.options
    if not any(rows.rest for rows in federation.rows.values()):
        raise InputError(f"--history {options.history}: that is every row, so none is left to monitor")
    planning = _planning(federation)
    finished = _gather_wires(federation, planning)
    federation.require(len(finished))
    names = in_order(finished)
    return RunResult(
        wire=pack_wire(wire for name in names if (wire := finished[name].wire)),
        plan=planning.plan.to_bytes(),
        scores={name: score for name in names if (score := finished[name].score)},
        tuning_bytes=planning.bytes,
        policy=options.policy,
        left_out=federation.left_out,
        notes=federation.notes,
        details={
            "options": _settings(options),
            "round_trips": federation.round_trips,
            **planning.tuning.details(),
        },
    )


def _gather_wires(federation: Federation, planning: Planning) -> dict[str, Received]:
    options, plan = federation.options, planning.plan
    if options.objective != "bytes":
        return MonitorStrategy(federation, plan, planning.held).run().finished
    if isinstance(federation.grid, LocalGrid):  # Workers are no part of the fleet, so they split no group.
        federation.grid.merge_nodes()
        federation.call_roll()
    return GroupStrategy(federation, plan).run().finished


def _planning(federation: Federation) -> Planning:
    """Tune, unless there is a plan already, or no history, or a policy that has no use for a plan."""
    options = federation.options
    if options.plan:
        plan = Plan.load(options.plan)
        unknown = [name for name in federation.streams if name not in plan.nodes]
        note_cold_start(federation, unknown, f"not in {options.plan}")
    elif _policy(options) in ("auto", "compact", "admin") and parse_amount(options.history):
        return plan_fleet(federation)
    else:
        plan = Plan(options.error_bound)
    return Planning(plan, Tuning(options.objective), 0)


def _policy(options: JobOptions) -> str:
    return options.policy.partition(":")[0]


def _settings(options: JobOptions) -> dict[str, Any]:
    """The options that shape the result. Paths are left out, so that equal runs give equal reports."""
    config = options.to_config()
    always = ("error", "error-window", "history", "max-delay", "trials", "budget", "seed")
    return {key: config[key] for key in (*always, *filter(config.get, ("relative-error", "overrides")))}

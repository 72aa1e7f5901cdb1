"""`fedmon run`."""

from pathlib import Path
from typing import Annotated

import typer

from fedmon.cli.jobs import Budget, Checkpoint, MetaModel, Trials, Workers, run_on_file
from fedmon.cli.options import DEFAULT_OUT, Data, Error, ErrorWindow, MaxDelay, Out, Policy, Seed
from fedmon.cli.reading import with_reading_flags
from fedmon.job.options import JobOptions
from fedmon.protocol.bounds import ErrorBound
from fedmon.series.options import ReadOptions

app = typer.Typer()


@app.command()
@with_reading_flags
def run(
    data: Data,
    reading: ReadOptions,
    error: Error,
    out: Out = DEFAULT_OUT,
    history: Annotated[
        str, typer.Option(metavar="H", help="The first rows, to tune on: a share or a number. 0 starts cold.")
    ] = JobOptions.history,
    error_window: ErrorWindow = None,
    policy: Policy = JobOptions.policy,
    max_delay: MaxDelay = JobOptions.max_delay,
    plan: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Monitor with this plan.json, in place of tuning.")
    ] = None,
    device: Annotated[
        str,
        typer.Option(
            metavar="NAME=VALUE,...", help="Settings of the energy estimate, such as radio_watts=0.2."
        ),
    ] = "",
    trials: Trials = JobOptions.trials,
    budget: Budget = None,
    meta_model: MetaModel = None,
    checkpoint: Checkpoint = None,
    seed: Seed = JobOptions.seed,
    workers: Workers = None,
) -> None:
    """Tune on each stream's history, then monitor the rest within the error bound."""
    options = JobOptions(
        data=str(data),
        reading=reading,
        out=str(out),
        error=error,
        error_window=ErrorBound.parse(error, error_window).window or 0,
        history=history,
        policy=policy,
        max_delay=max_delay,
        plan=str(plan or ""),
        device=device,
        trials=trials,
        budget=budget or 0.0,
        meta_model=str(meta_model or ""),
        checkpoint=str(checkpoint or ""),
        seed=seed,
    )
    run_on_file(options, workers)

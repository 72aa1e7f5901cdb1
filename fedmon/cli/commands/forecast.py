"""`fedmon forecast`."""

from typing import Annotated

import typer

from fedmon.cli.jobs import Budget, Checkpoint, MetaModel, Trials, Workers, run_on_file
from fedmon.cli.options import DEFAULT_OUT, Data, Out, Seed
from fedmon.cli.reading import with_reading_flags
from fedmon.job.options import JobOptions
from fedmon.series.options import ReadOptions

app = typer.Typer()

Holdout = Annotated[
    str, typer.Option(metavar="H", help="Each stream's last rows, kept for testing: a share, or a count.")
]
Horizon = Annotated[int, typer.Option(metavar="K", min=1, help="How many steps to forecast past the data.")]


@app.command()
@with_reading_flags
def forecast(
    data: Data,
    reading: ReadOptions,
    out: Out = DEFAULT_OUT,
    holdout: Holdout = JobOptions.holdout,
    horizon: Horizon = 1,
    trials: Trials = JobOptions.trials,
    budget: Budget = None,
    meta_model: MetaModel = None,
    checkpoint: Checkpoint = None,
    seed: Seed = JobOptions.seed,
    workers: Workers = None,
) -> None:
    """Find each stream an accurate forecaster by federated AutoML, test it, and forecast."""
    options = JobOptions(
        job="forecast",
        data=str(data),
        reading=reading,
        out=str(out),
        holdout=holdout,
        horizon=horizon,
        trials=trials,
        budget=budget or 0.0,
        meta_model=str(meta_model or ""),
        checkpoint=str(checkpoint or ""),
        seed=seed,
    )
    run_on_file(options, workers)

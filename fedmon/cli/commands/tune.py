"""`fedmon tune`."""

import typer

from fedmon.cli.jobs import Budget, Checkpoint, MetaModel, Trials, Workers, run_on_file
from fedmon.cli.options import DEFAULT_OUT, Data, Error, ErrorWindow, Out, Seed
from fedmon.cli.reading import with_reading_flags
from fedmon.job.options import JobOptions
from fedmon.protocol.bounds import ErrorBound
from fedmon.series.options import ReadOptions

app = typer.Typer()


@app.command()
@with_reading_flags
def tune(
    data: Data,
    reading: ReadOptions,
    error: Error,
    out: Out = DEFAULT_OUT,
    error_window: ErrorWindow = None,
    trials: Trials = JobOptions.trials,
    budget: Budget = None,
    meta_model: MetaModel = None,
    checkpoint: Checkpoint = None,
    seed: Seed = JobOptions.seed,
    workers: Workers = None,
) -> None:
    """Tune on all of the data, and write a plan.json for `run --plan` or `agent --plan`."""
    options = JobOptions(
        job="tune",
        data=str(data),
        reading=reading,
        out=str(out),
        error=error,
        error_window=ErrorBound.parse(error, error_window).window or 0,
        trials=trials,
        budget=budget or 0.0,
        meta_model=str(meta_model or ""),
        checkpoint=str(checkpoint or ""),
        seed=seed,
    )
    run_on_file(options, workers)

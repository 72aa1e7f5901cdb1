"""`fedmon forecast`."""

from typing import Annotated

import typer

from fedmon.cli.jobs import LocalJob, with_job_flags
from fedmon.job.options import JobOptions

app = typer.Typer()

Holdout = Annotated[
    str, typer.Option(metavar="H", help="Each stream's last rows, kept for testing: a share, or a count.")
]
Horizon = Annotated[int, typer.Option(metavar="K", min=1, help="How many steps to forecast past the data.")]
Levels = Annotated[
    str, typer.Option(metavar="P,...", help="The intervals' levels, in percent, such as 80,95.")
]
AllowNegative = Annotated[
    bool, typer.Option("--allow-negative", help="Let a stream that was never negative be forecast below 0.")
]


@app.command()
@with_job_flags
def forecast(
    job: LocalJob,
    holdout: Holdout = JobOptions.holdout,
    horizon: Horizon = 1,
    levels: Levels = JobOptions.levels,
    allow_negative: AllowNegative = False,
) -> None:
    """Find each stream an accurate forecaster by federated AutoML, test it, and forecast."""
    job.run("forecast", holdout=holdout, horizon=horizon, levels=levels, allow_negative=allow_negative)

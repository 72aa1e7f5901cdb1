"""`fedmon run`."""

from pathlib import Path
from typing import Annotated

import typer

from fedmon.cli.jobs import LocalJob, with_job_flags
from fedmon.cli.options import Error, ErrorWindow, MaxDelay, Policy
from fedmon.job.options import JobOptions
from fedmon.protocol.bounds import ErrorBound

app = typer.Typer()


@app.command()
@with_job_flags
def run(
    job: LocalJob,
    error: Error,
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
) -> None:
    """Tune on each stream's history, then monitor the rest within the error bound."""
    job.run(
        "run",
        error=error,
        error_window=ErrorBound.parse(error, error_window).window or 0,
        history=history,
        policy=policy,
        max_delay=max_delay,
        plan=str(plan or ""),
        device=device,
    )

"""`fedmon run`."""

from pathlib import Path
from typing import Annotated

import typer

from fedmon.cli.jobs import BOUND_CHECKS, LocalJob, bound_options, with_job_flags
from fedmon.cli.live.config import with_config
from fedmon.cli.options import Error, ErrorWindow, MaxDelay, Policy, RelativeError
from fedmon.core.toml import TomlFile
from fedmon.job.options import JobOptions

app = typer.Typer()


@app.command()
@with_config("run", BOUND_CHECKS)
@with_job_flags
def run(
    job: LocalJob,
    config: TomlFile | None,
    error: Error = "",
    history: Annotated[
        str, typer.Option(metavar="H", help="The first rows, to tune on: a share or a number. 0 starts cold.")
    ] = JobOptions.history,
    error_window: ErrorWindow = None,
    relative_error: RelativeError = "",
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
        **bound_options(error, error_window, relative_error, config),
        history=history,
        policy=policy,
        max_delay=max_delay,
        plan=str(plan or ""),
        device=device,
    )

"""`fedmon tune`."""

import typer

from fedmon.cli.jobs import BOUND_CHECKS, LocalJob, bound_options, with_job_flags
from fedmon.cli.live.config import with_config
from fedmon.cli.options import Error, ErrorWindow, Policy, RelativeError
from fedmon.core.toml import TomlFile
from fedmon.job.options import JobOptions

app = typer.Typer()


@app.command()
@with_config("tune", BOUND_CHECKS)
@with_job_flags
def tune(
    job: LocalJob,
    config: TomlFile | None,
    error: Error = "",
    error_window: ErrorWindow = None,
    relative_error: RelativeError = "",
    policy: Policy = JobOptions.policy,
) -> None:
    """Tune on all of the data, and write a plan.json for `run --plan` or `agent --plan`."""
    job.run("tune", **bound_options(error, error_window, relative_error, config), policy=policy)

"""`fedmon tune`."""

import typer

from fedmon.cli.jobs import LocalJob, with_job_flags
from fedmon.cli.options import Error, ErrorWindow
from fedmon.protocol.bounds import ErrorBound

app = typer.Typer()


@app.command()
@with_job_flags
def tune(job: LocalJob, error: Error, error_window: ErrorWindow = None) -> None:
    """Tune on all of the data, and write a plan.json for `run --plan` or `agent --plan`."""
    job.run("tune", error=error, error_window=ErrorBound.parse(error, error_window).window or 0)

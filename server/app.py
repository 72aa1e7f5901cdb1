"""Flower's ServerApp: it runs the job that the run config names."""

import warnings
from dataclasses import replace
from logging import INFO, WARNING
from pathlib import Path

from flwr.app import Context
from flwr.common import log
from flwr.serverapp import Grid, ServerApp

from fedmon.errors import FedmonWarning
from fedmon.job.options import JobOptions

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    """Run the job, with its progress, warnings and closing summary in the run's log."""
    from server.jobs import run_job, summarise

    options = JobOptions.from_config(context.run_config)
    options = replace(options, out=str(Path(options.out).expanduser().resolve()))
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("default", FedmonWarning)
        warnings.showwarning = lambda message, *_: log(WARNING, "%s", message)
        report = run_job(grid, options, lambda *progress: log(INFO, "%s %d/%d", *progress))
    log(INFO, "%s", summarise(options, report))

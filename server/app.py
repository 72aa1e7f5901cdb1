"""Flower's ServerApp: it runs the job that the run config names."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from logging import INFO, WARNING
from pathlib import Path

from flwr.app import Context
from flwr.common import log
from flwr.serverapp import Grid, ServerApp

from fedmon.core.errors import FedmonWarning
from fedmon.core.stream import Stream
from fedmon.job.options import JobOptions
from server.flower.federation import OnProgress


def build_server_app(
    on_progress: OnProgress,
    on_summary: Callable[[str], None],
    readings: Sequence[Stream] = (),
    release_nodes: Callable[[], None] | None = None,
) -> ServerApp:
    """The ServerApp, for one who follows it through the two callbacks. The rest is for `run_job`."""
    built = ServerApp()

    @built.main()
    def main(grid: Grid, context: Context) -> None:
        from server.flower.jobs import run_job, summarise  # Slow to import, so local nodes start meanwhile.

        options = JobOptions.from_config(context.run_config)
        report = run_job(grid, options, on_progress, readings=readings, release_nodes=release_nodes)
        on_summary(summarise(options, report))

    return built


app = build_server_app(partial(log, INFO, "%s %d/%d"), partial(log, INFO, "%s"))
"""The one that Flower's runtimes load. It speaks through the run's log."""


@app.lifespan()
def _on_a_superlink(context: Context) -> Iterator[None]:
    """No shell has expanded `out`, and the user knows neither this process's folder nor its stderr."""
    out = Path(str(context.run_config.get("out", JobOptions.out)))
    context.run_config["out"] = str(out.expanduser().resolve())
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("default", FedmonWarning)
        warnings.showwarning = lambda message, *_: log(WARNING, "%s", message)
        yield

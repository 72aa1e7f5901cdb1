"""Running a Flower job on this machine, and the flags that the commands which do so share."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fedmon.cli.console import progress_bars, say
from fedmon.cli.reading import load_fleet
from fedmon.job.options import JobOptions

if TYPE_CHECKING:
    from fedmon.series.stream import Stream

_SEARCH = "The search"


def _seconds(text: str) -> float:
    if not float(text) > 0:
        raise typer.BadParameter("give more than 0 seconds; --trials 0 skips the search")
    return float(text)


Trials = Annotated[
    int, typer.Option(metavar="N", min=0, help="How many candidates to try.", rich_help_panel=_SEARCH)
]
Budget = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        parser=_seconds,
        help="Start no trial that would end after this long. The result then depends on the machine.",
        rich_help_panel=_SEARCH,
    ),
]
MetaModel = Annotated[
    Path | None,
    typer.Option(metavar="PATH", help="A meta-model from `fedmon meta train`.", rich_help_panel=_SEARCH),
]
Checkpoint = Annotated[
    Path | None,
    typer.Option(
        metavar="PATH",
        help="Save the search here after each round, and resume from here.",
        rich_help_panel=_SEARCH,
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, max=256, help="Processes to use. By default one for each core, up to 4."
    ),
]


def run_on_file(options: JobOptions, workers: int | None = None) -> dict[str, Any]:
    """Check the options, read `options.data`, and run the job on it."""
    from server.checks import check_options

    check_options(options)
    return run_locally(load_fleet(Path(options.data), options.reading).streams, options, workers)


def run_locally(
    streams: Sequence["Stream"], options: JobOptions, workers: int | None = None, *, synthetic: bool = False
) -> dict[str, Any]:
    """Run the job on a local Grid with progress bars, print its closing summary, and return its report."""
    from server.local.grid import LocalGrid

    options = replace(
        options, timeout=0
    )  # A local worker that is slow is not lost, and one that dies is seen.
    with LocalGrid(streams, nodes=workers or 0, seed=options.seed) as grid, progress_bars() as on_progress:
        from server.jobs import run_job, summarise  # While the workers start.

        report = run_job(
            grid, options, on_progress, readings=streams, synthetic=synthetic, release_nodes=grid.close
        )
    say(summarise(options, report))
    return report

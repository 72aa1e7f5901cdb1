"""Running a Flower job on this machine, and the flags that the commands which do so share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fedmon.cli.console import progress_bars, say
from fedmon.cli.flags import Command, parameters_of, with_flags
from fedmon.cli.options import DEFAULT_OUT, Data, Out, Seed
from fedmon.cli.reading import load_fleet, with_reading_flags
from fedmon.core.toml import TomlFile
from fedmon.job.options import JobOptions
from fedmon.protocol.bounds import ErrorBound
from fedmon.protocol.config import read_overrides
from fedmon.protocol.policies.options import parse_policy
from fedmon.series.options import ReadOptions

if TYPE_CHECKING:
    from fedmon.core.stream import Stream

_SEARCH = "The search"


def _seconds(text: str) -> float:
    if not float(text) > 0:
        raise typer.BadParameter("give more than 0 seconds; --trials 0 skips the search")
    return float(text)


Trials = Annotated[
    int, typer.Option(metavar="N", min=0, help="How many candidates to try.", rich_help_panel=_SEARCH)
]
SearchMethod = Annotated[
    str,
    typer.Option(
        metavar="HOW",
        help="recommended, unguided or random. auto is recommended, but skips a search that cannot pay.",
        rich_help_panel=_SEARCH,
    ),
]
Budget = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        parser=_seconds,
        help="End the search by then; the final fits come on top. The result depends on the machine.",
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


@dataclass(frozen=True)
class LocalJob:
    """What `run`, `tune` and `forecast` are all told."""

    options: JobOptions
    workers: int | None

    def run(self, job: str, **own_options: Any) -> None:
        """Check the options, read DATA, and run the job on it."""
        from server.flower.checks import check_options

        options = replace(self.options, job=job, **own_options)
        check_options(options)
        run_locally(load_fleet(Path(options.data), options.reading).streams, options, self.workers)


BOUND_CHECKS: dict[str, Callable[[Any], object]] = {
    "error": ErrorBound.parse,
    "relative_error": ErrorBound(0.0).with_relative_error,
    "policy": parse_policy,
}
"""For a config file: the flags whose errors do not name them."""


def bound_options(
    error: str, window: int | None, relative_error: str, config: TomlFile | None
) -> dict[str, Any]:
    """Turn the flags that set bounds into fields of `JobOptions`."""
    return {
        "error": error,
        "error_window": ErrorBound.parse(error or 0, window).window or 0,
        "relative_error": relative_error,
        "config": str(config.path) if config and read_overrides(config) else "",
    }


def with_job_flags(command: Command) -> Command:
    """Turn a command's `job: LocalJob` into DATA and the flags of reading, searching and writing."""
    return with_reading_flags(with_flags("job", _local_job, parameters_of(_local_job))(command))


def _local_job(
    data: Data,
    reading: ReadOptions,
    out: Out = DEFAULT_OUT,
    trials: Trials = JobOptions.trials,
    search: SearchMethod = JobOptions.search,
    budget: Budget = None,
    meta_model: MetaModel = None,
    checkpoint: Checkpoint = None,
    seed: Seed = JobOptions.seed,
    workers: Workers = None,
) -> LocalJob:
    options = JobOptions(
        data=str(data),
        reading=reading,
        out=str(out),
        trials=trials,
        search=search,
        budget=budget or 0.0,
        meta_model=str(meta_model or ""),
        checkpoint=str(checkpoint or ""),
        seed=seed,
    )
    return LocalJob(options, workers)


def run_locally(streams: Sequence["Stream"], options: JobOptions, workers: int | None = None) -> None:
    """Run the ServerApp on a local Grid, with progress bars and a closing summary."""
    from server.app import build_server_app
    from server.flower.grids.base import run_server_app
    from server.flower.grids.local import LocalGrid

    # A local worker that is slow is not lost, and one that dies is seen.
    config = replace(options, timeout=0).to_config()
    summary: list[str] = []
    with LocalGrid(streams, nodes=workers or 0, seed=options.seed) as grid, progress_bars() as on_progress:
        run_server_app(build_server_app(on_progress, summary.append, streams, grid.close), grid, config)
    say("".join(summary))

"""`fedmon kb`: the knowledge base that the meta-model learns from."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fedmon.cli.console import progress_bars, say
from fedmon.cli.options import DEFAULT_OUT, Out, Seed
from fedmon.cli.reading import with_reading_flags
from fedmon.series.options import ReadOptions

app = typer.Typer()
kb = typer.Typer(help="Make the records that the meta-model learns from.", no_args_is_help=True)
app.add_typer(kb, name="kb")

Credit = Annotated[str, typer.Option(metavar="TEXT", help="Whose data it is. Kept in each record.")]
_SYNTHETIC_SETS = 512


@kb.command()
@with_reading_flags
def build(
    data: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[DATA]...", help="Real data sets: files, or folders with a set in each file."
        ),
    ] = None,
    *,
    synthetic: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=100_000,
            metavar="N",
            help=f"Synthetic sets to make: {_SYNTHETIC_SETS} by default, or none if DATA is given.",
        ),
    ] = None,
    cuts: Annotated[
        int,
        typer.Option(
            min=0,
            max=1000,
            metavar="N",
            help="Make N records of each file, of other streams, spans, rates and ε.",
        ),
    ] = 0,
    credit: Credit = "",
    workers: Annotated[int, typer.Option(min=0, metavar="N", help="Processes; 0 is one for each core.")] = 0,
    out: Out = DEFAULT_OUT,
    seed: Seed = 0,
    reading: ReadOptions,
) -> None:
    """Measure every family on each data set. Run it again to resume, or to add sets."""
    from knowledge_base.build import build_records
    from knowledge_base.datasets import real_sets, synthetic_sets
    from metalearning.model.records import RECORDS_FILE

    sets = [one for path in data or () for one in real_sets(path, credit, reading, seed, cuts)]
    if synthetic is None:
        synthetic = 0 if data else _SYNTHETIC_SETS
    sets += synthetic_sets(synthetic, seed)
    with progress_bars() as advance:
        built = build_records(sets, out, workers, on_progress=partial(advance, "Records"))
    pace = f" ({built.cpu_seconds / built.made:.1f} CPU seconds each)" if built.made else ""
    say(f"Records made: {built.made}{pace}. Already there: {built.reused}. Skipped: {built.skipped}.")
    say(f"{out / RECORDS_FILE} holds {built.total}.")


@kb.command()
def add(
    run: Annotated[
        Path, typer.Argument(metavar="RUN", help="The output folder of `fedmon run` or `fedmon forecast`.")
    ],
    source: Annotated[
        str, typer.Option(metavar="NAME", help="Give runs on related data one source, for a fair evaluation.")
    ] = "",
    credit: Credit = "",
    out: Out = DEFAULT_OUT,
) -> None:
    """Add a finished run's search as a record."""
    from knowledge_base.store import add_run
    from metalearning.model.records import RECORDS_FILE

    record = add_run(run, out, source, credit)
    say(f"Added {record.name} to {out / RECORDS_FILE}.")

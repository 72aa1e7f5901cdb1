"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Data = Annotated[
    Path, typer.Argument(metavar="DATA", help="A CSV, Parquet or Excel file, or a folder of them.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.")]
Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The same seed gives the same result.")]
UnusedSeed = Annotated[int, typer.Option("--seed", min=0, max=2**31 - 1, hidden=True)]
"""For a command that draws nothing at random, so that a script can give `--seed` to them all."""
Error = Annotated[
    str,
    typer.Option(
        metavar="E", help="The error bound ε: 0.5 is absolute, 5% is a share of each stream's range."
    ),
]
RelativeError = Annotated[
    str,
    typer.Option(metavar="P%", help="Allow this share of each reading as error, where that is more than ε."),
]
ErrorWindow = Annotated[
    int | None,
    typer.Option(metavar="N", help="With a share as --error, follow the range of the last N readings."),
]
Policy = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="auto, compact, fedamon, admin or deadband. Options may follow: admin:confidence=0.95",
    ),
]
MaxDelay = Annotated[
    int, typer.Option(metavar="K", help="Hold back up to K readings, for fewer bytes (auto and compact).")
]

DEFAULT_OUT = Path("out")

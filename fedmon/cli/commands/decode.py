"""`fedmon decode`."""

from pathlib import Path
from typing import Annotated

import typer

from fedmon.cli.console import say
from fedmon.cli.options import DEFAULT_OUT, Out, UnusedSeed

app = typer.Typer()


@app.command()
def decode(
    wire: Annotated[Path, typer.Argument(metavar="WIRE", help="The wire.bin of a run.")],
    out: Out = DEFAULT_OUT,
    seed: UnusedSeed = 0,
) -> None:
    """Rebuild view.csv from a wire file alone."""
    from fedmon.core.files import output_folder, read_bytes
    from fedmon.protocol.wire.file import decode_wire
    from fedmon.report.page import counted
    from fedmon.report.summary import NO_GUARANTEE
    from fedmon.report.view import write_view

    streams = decode_wire(read_bytes(wire), wire)
    with output_folder(out) as scratch:
        written = write_view(scratch / "view.csv", streams)
    if not written.guaranteed:
        say(NO_GUARANTEE)
    say(
        f"Wrote {counted(written.readings, 'reading')} of {counted(written.streams, 'stream')} "
        f"to {out / 'view.csv'}"
    )

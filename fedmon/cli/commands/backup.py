"""`fedmon backup`."""

from pathlib import Path
from typing import Annotated

import typer

from fedmon.cli.console import say
from fedmon.cli.live.serve_flags import ServeFlags
from fedmon.cli.service import option

app = typer.Typer()


@app.command()
def backup(
    *,
    state: Annotated[
        Path, option("DIR", "The state folder of a coordinator or an agent.")
    ] = ServeFlags.state,
    out: Annotated[Path, option("DIR", "A new folder for the copy.")],
) -> None:
    """Copy a state folder, also while it is in use."""
    from fedmon.storage.backup import back_up

    size = sum(file.stat().st_size for file in back_up(state, out))
    say(f"Copied {state} to {out}, {size / 1e6:,.1f} MB. To restore it, start with that folder as --state.")

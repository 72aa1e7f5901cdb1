"""`fedmon new`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from fedmon.cli.console import say
from fedmon.core.errors import InputError

app = typer.Typer()


@app.command()
def new(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")]) -> None:
    """Write a Flower app of your own, with its own data loader, forecaster family and mod."""
    from fedmon.cli.new_app import app_files
    from fedmon.core.files import check_output_folder, output_folder

    check_output_folder(folder)
    if folder.exists() and any(not entry.name.startswith(".") for entry in folder.iterdir()):
        raise InputError(f"{folder}: is not empty; name a new folder, so that nothing is overwritten")
    with output_folder(folder) as scratch:
        for name, text in app_files(_project_name(folder)).items():
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_text(text, encoding="utf-8")
    say(f"Wrote a Flower app to {folder}. Its README.md says how to run it, and what to change.")


def _project_name(folder: Path) -> str:
    """Flower takes up to 32 letters, digits and hyphens, with a letter first."""
    name = re.sub(r"[^a-z0-9]+", "-", folder.resolve().name.lower()).lstrip("-0123456789")
    return name[:32].rstrip("-") or "fleet-app"

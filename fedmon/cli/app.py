"""Gathers the commands into one application."""

import pkgutil
from importlib import import_module
from typing import Annotated

import typer

import fedmon
from fedmon.cli import commands


def build_app() -> typer.Typer:
    """Build the application from the commands of every module in `fedmon.cli.commands`."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__, f"{commands.__name__}."):
        app.add_typer(import_module(module.name).app)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fedmon {fedmon.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Watch every stream of a fleet, within a stated error, for a fraction of the traffic."""

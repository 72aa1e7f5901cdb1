"""Helpers for the commands that run until they are stopped."""

import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

import typer

from fedmon.cli.console import visible

_CHECK_SECONDS = 0.1


def option(metavar: str | None, text: str, panel: str | None = None, *names: str, **more: Any) -> Any:
    """Declare a flag by its placeholder, its help text, the help panel that it is in, and any other names."""
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, **more)


def report(text: str) -> None:
    """Warn the operator. Unlike `warnings.warn`, it says the same thing again when it happens again."""
    print(f"warning: {visible(text)}", file=sys.stderr, flush=True)


def until_interrupted(
    work: Callable[[], None],
    check: Callable[[], None] = lambda: None,
    prepare: Callable[[], None] = lambda: None,
) -> bool:
    """Run `work` in a thread, where no signal can stop it halfway. Returns whether it finished.

    The first SIGINT or SIGTERM ends the wait, for an orderly stop, and a second is handled as usual.
    `check` can end the wait by raising. `prepare` runs first, and a first signal waits for it too:
    numba would swallow an exception that a signal raised while it compiles.
    """
    failures: list[BaseException] = []
    interrupted = False

    def run() -> None:
        try:
            work()
        except BaseException as error:
            failures.append(error)

    def restore_handlers() -> None:
        for number, handler in earlier.items():
            signal.signal(number, handler)

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        restore_handlers()

    earlier = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        for number in earlier:
            signal.signal(number, interrupt)
        prepare()
        thread = threading.Thread(target=run, name="fedmon-work", daemon=True)
        thread.start()
        while thread.is_alive() and not interrupted:
            check()
            thread.join(_CHECK_SECONDS)
    finally:
        restore_handlers()
    if failures:
        raise failures[0]
    return not interrupted

"""The `fedmon` command."""

import logging
import os
import signal
import sys
import threading
import warnings
from typing import Any

from fedmon.core.errors import FedmonError, FedmonWarning, InputError
from fedmon.core.libraries import why_not_importable


def main() -> None:
    """Run the command line. Exit with 0 on success, 2 on bad input or usage, and 1 otherwise."""
    from fedmon.cli.app import build_app

    _show_only_our_warnings()
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)
    sys.unraisablehook = _interrupt_again
    try:
        build_app()(prog_name="fedmon")
    except _Interrupted:
        _fail("interrupted", 1)
    except InputError as error:
        _fail(str(error), 2)
    except FedmonError as error:
        _fail(str(error), 1)
    except ModuleNotFoundError as error:
        _fail(why_not_importable(error), 1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)


class _Interrupted(BaseException):
    """Unwinds like KeyboardInterrupt, which typer would turn into an exit code of its own."""


def _interrupt(*_: object) -> None:
    raise _Interrupted


def _interrupt_again(lost: Any) -> None:
    """A signal that lands in a callback of the compiler is swallowed there, so repeat it."""
    if lost.exc_type is _Interrupted:
        threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
    else:
        sys.__unraisablehook__(lost)


def _fail(message: str, code: int) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(code)


def _show_only_our_warnings() -> None:
    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        print(f"warning: {message}", file=sys.stderr)

    if os.environ.get("FEDMON_DEBUG"):
        return
    warnings.simplefilter("ignore")
    warnings.simplefilter("default", FedmonWarning)
    warnings.showwarning = show
    logging.lastResort = logging.NullHandler()

"""What commands that run until they are stopped have in common."""

import signal
import sys
import threading
from collections.abc import Callable

_CHECK_SECONDS = 0.1


def report(text: str) -> None:
    """Warn the operator. Unlike `warnings.warn`, it says the same thing again when it happens again."""
    shown = "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
    print(f"warning: {shown}", file=sys.stderr, flush=True)


def until_interrupted(work: Callable[[], None], check: Callable[[], None] = lambda: None) -> bool:
    """Run `work` in a thread, where no signal can stop it halfway. Returns whether it finished.

    The first SIGINT or SIGTERM ends the wait, for an orderly stop. `check` can end it by raising.
    """
    failures: list[BaseException] = []
    signals: list[int] = []

    def run() -> None:
        try:
            work()
        except BaseException as error:
            failures.append(error)

    thread = threading.Thread(target=run, name="fedmon-work", daemon=True)
    handled = (signal.SIGINT, signal.SIGTERM)
    earlier = [signal.signal(number, lambda number, _: signals.append(number)) for number in handled]
    try:
        thread.start()
        while thread.is_alive() and not signals:
            check()
            thread.join(_CHECK_SECONDS)
    finally:
        for number, handler in zip(handled, earlier, strict=True):
            signal.signal(number, handler)
    if failures:
        raise failures[0]
    return not signals

"""Talking to the terminal. Users' text is never read as markup."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

OnProgress = Callable[[str, int, int], None]
"""Called with a stage's name, the steps done and the steps in all."""


def visible(line: str) -> str:
    """The line with control characters from users' files spelled out."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in line)


def say(text: str) -> None:
    """Print a result, of one line or several."""
    shown = "\n".join(map(visible, text.split("\n")))
    encoding = sys.stdout.encoding or "utf-8"
    print(shown.encode(encoding, "backslashreplace").decode(encoding), flush=True)


@contextmanager
def progress_bars() -> Iterator[OnProgress]:
    """One bar per stage, on standard error."""
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeElapsedColumn(),
    )
    tasks: dict[str, rich.TaskID] = {}
    bars = rich.Progress(*columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=4)

    def advance(stage: str, done: int, total: int) -> None:
        if stage not in tasks:
            bars.start()
            tasks[stage] = bars.add_task(stage, total=total)
        bars.update(tasks[stage], completed=done, total=total)

    try:
        yield advance
    finally:
        if tasks:
            bars.stop()

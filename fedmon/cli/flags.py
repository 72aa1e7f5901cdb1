"""Sets of flags that several commands take, each set as one argument."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

Command = Callable[..., None]


def parameters_of(function: Callable[..., object]) -> list[inspect.Parameter]:
    return list(inspect.signature(function, eval_str=True).parameters.values())


def with_flags(
    name: str, gather: Callable[..., object], flags: Iterable[inspect.Parameter]
) -> Callable[[Command], Command]:
    """A decorator, for below `@app.command()`, that puts `flags` after a command's own.

    The command's parameter `name` is no flag: it gets what `gather` makes of their values.
    """
    shared = {flag.name: flag for flag in flags}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            gathered = gather(**{flag: arguments.pop(flag) for flag in shared})
            command(**arguments, **{name: gathered})

        own = [parameter for parameter in parameters_of(command) if parameter.name != name]
        parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared.values())]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate

"""`--config FILE`: a TOML table that holds a command's flags.

The file's values become the flags' defaults, so they are converted and checked as on the command line,
and a flag that is given beats them.
"""

import functools
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from fedmon.cli.flags import Command, parameters_of
from fedmon.cli.service import option
from fedmon.core.errors import InputError
from fedmon.core.toml import TomlFile
from fedmon.protocol.config import TABLES

Checks = Mapping[str, Callable[[Any], object]]
"""By a flag's parameter, a function that raises `InputError` for a wrong value."""


def with_config(table: str, checks: Checks) -> Callable[[Command], Command]:
    """A decorator, for right below `@app.command()`, that adds `--config` and reads the flags in `[table]`.

    The command's parameter `config` gets the `TomlFile`, or None. An error that names a flag of the file
    gets that flag's line. `checks` are for the flags whose errors do not name them.
    """

    def load(context: typer.Context, path: Path | None) -> Path | None:
        if path is not None:
            config = context.obj = _Config(TomlFile(path), table, context)
            context.default_map = config.defaults(checks)
        return path

    text = f"A TOML file with any of these flags under [{table}]. A flag beats the file."
    flag = Annotated[Path | None, option("FILE", text.replace("[", r"\["), callback=load, is_eager=True)]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(context: typer.Context, config: Path | None, **arguments: Any) -> None:
            if config is None:
                return command(config=None, **arguments)
            with context.obj.blaming():
                return command(config=context.obj.file, **arguments)

        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = [
            inspect.Parameter("context", keyword, annotation=typer.Context),
            inspect.Parameter("config", keyword, default=None, annotation=flag),
            *(parameter for parameter in parameters_of(command) if parameter.name != "config"),
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


class _Config:
    """One command's table of a file, with the flag that each of its keys stands for."""

    def __init__(self, file: TomlFile, table: str, context: typer.Context) -> None:
        self.file, self._table, self._context = file, table, context
        flags = {flag.opts[0].removeprefix("--"): flag for flag in context.command.params}
        del flags["config"]
        for key in file.data:
            if key.replace("_", "-") in flags and key not in TABLES:
                raise file.mistake(key, cause=f"put {key} under a line that says [{table}]")
        file.table(known=TABLES)
        self._values = file.table(table, known=flags)
        self._flags: dict[str, Any] = {key: flags[key.replace("_", "-")] for key in self._values}

    def defaults(self, checks: Checks) -> dict[str, Any]:
        """Check each value, and give them all by their parameters' names."""
        defaults = {}
        for key, flag in self._flags.items():
            with self.file.at(self._table, key):
                if flag.name in defaults:
                    raise InputError(f"{key} is set twice")
                defaults[flag.name] = self._spelled(key, flag)
                try:
                    value = flag.type_cast_value(self._context, defaults[flag.name])
                except typer.BadParameter as error:
                    raise InputError(f"{key}: {error.message}") from None
                if flag.name in checks:
                    checks[flag.name](value)
        return defaults

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """Put its line before an `InputError` that names a flag, or a path, which came from the file."""
        try:
            yield
        except InputError as error:
            mentions = [(self._mention(flag, str(error)), key) for key, flag in self._flags.items()]
            found = [(mention.start(), key) for mention, key in mentions if mention]
            if not found or str(error).startswith(f"{self.file.path}, line"):
                raise
            raise self.file.mistake(self._table, min(found)[1], cause=str(error)) from None

    def _mention(self, flag: Any, message: str) -> re.Match[str] | None:
        source = self._context.get_parameter_source(flag.name)
        if source is None or source.name != "DEFAULT_MAP":
            return None
        path = f"|^{re.escape(str(self._context.params[flag.name]))}[:, ]" if flag.type.name == "path" else ""
        return re.search(rf"{flag.opts[0]}(?![\w-])|^{flag.name} must{path}", message)

    def _spelled(self, key: str, flag: Any) -> bool | str | list[str]:
        """Spell a value as the command line would have it. A relative path starts at the file's folder."""
        value = self._values[key]
        if flag.is_flag:
            if not isinstance(value, bool):
                raise InputError(f"{key} must be true or false, not {value!r:.60}")
            return value
        items = value if isinstance(value, list) else [value]
        if isinstance(value, dict) and flag.metavar == "NAME=VALUE":
            items = [f"{name}={text}" for name, text in value.items()]
        if any(isinstance(item, bool) or not isinstance(item, str | int | float) for item in items):
            raise InputError(f"{key} must be text or a number, not {value!r:.60}")
        folder = Path(self.file.path).parent
        words = [str(folder / str(item) if flag.type.name == "path" else item) for item in items]
        if len(words) != 1 and not flag.multiple and flag.type.name != "text":
            raise InputError(f"{key} takes one value, not a list")
        return words if flag.multiple else ",".join(words)

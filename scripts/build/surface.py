"""Print fedmon's public surface: names, methods, arguments, defaults, flags, routes and response fields.

    python scripts/build/surface.py > tests/formats/api.json

It leans on no private module but the command's, so it also runs in the environment of an earlier release.
"""

import gc
import inspect
import json
import tempfile
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import typer
from fastapi.routing import APIRoute

from client.agent import Agent
from fedmon.cli.app import build_app
from fedmon.series import Stream
from server.live import ServeOptions, serving

PUBLIC = [
    *("fedmon", "fedmon.aggregates", "fedmon.detect", "fedmon.forecast", "fedmon.job", "fedmon.predictors"),
    *("fedmon.protocol", "fedmon.series", "client", "client.agent", "server", "server.live"),
    *("metalearning", "knowledge_base"),
]
_STREAM = "web/cpu"
_ENDLESS_OR_NOT_JSON = ("/api/live", "/api/view.csv", "/metrics", "/federate", "/")
_PATIENCE_SECONDS = 120

Surface = dict[str, list[str]]


def surface() -> Surface:
    """Map each public thing to its arguments, flags, parameters or fields."""
    return dict([*python_names(), *_flags(typer.main.get_command(build_app()), "fedmon"), *_http()])


def python_names() -> Iterator[tuple[str, list[str]]]:
    """List the public names, and the methods and properties of those that are classes."""
    for module in map(import_module, PUBLIC):
        for name in module.__all__:
            found = getattr(module, name)
            yield f"{module.__name__}.{name}", _arguments(found)
            for member in _members(found):
                yield f"{module.__name__}.{name}.{member}", _arguments(getattr(found, member))


def breaks(released: Surface, today: Surface) -> list[str]:
    """List what a program that was written against `released` could trip over."""
    found = [f"{name} is gone" for name in released if name not in today]
    for name in released.keys() & today.keys():
        old, new = _defaults(released[name]), _defaults(today[name])
        found += [f"{name} has lost {part}" for part in old if part not in new and part != "*"]
        found += [
            f"{name}: the default of {part} was {default}, and is {new[part]}"
            for part, default in old.items()
            if default is not None and new.get(part, default) != default
        ]
        if " " not in name and "." in name:
            ordered = list(old)[: [*old, "*"].index("*")]
            if list(new)[: len(ordered)] != ordered:
                found.append(f"{name} takes its arguments in another order")
            found += [f"{name} now needs {p}" for p in new if p not in old and not new[p] and p[0] != "*"]
    return sorted(found)


def _defaults(parts: list[str]) -> dict[str, str | None]:
    return {name: default if has else None for name, has, default in (part.partition("=") for part in parts)}


def _members(found: object) -> list[str]:
    ours = [base for base in getattr(found, "__mro__", ()) if base.__module__.split(".")[0] in PUBLIC]
    return sorted(
        {
            name
            for base in ours
            for name, member in vars(base).items()
            if not name.startswith("_") and (inspect.isroutine(member) or isinstance(member, property))
        }
    )


def _arguments(found: Any) -> list[str]:
    if not callable(found) or (inspect.isclass(found) and issubclass(found, BaseException)):
        return []
    spelled: list[str] = []
    for name, each in inspect.signature(found).parameters.items():
        if each.kind is each.KEYWORD_ONLY and "*" not in spelled:
            spelled.append("*")
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            spelled.append(f"*{name}")
        elif name != "self":
            spelled.append(name if each.default is each.empty else f"{name}={_literal(each.default)}")
    return spelled


def _literal(default: object) -> str:
    """Other objects show their own defaults under their own names."""
    if isinstance(default, Path):
        return repr(str(default))
    return repr(default) if default in (None, ()) or isinstance(default, int | float | str) else "..."


def _flags(command: Any, name: str) -> Iterator[tuple[str, list[str]]]:
    options = [(flag, each) for each in command.params for flag in (*each.opts, *each.secondary_opts)]
    yield name, [flag if each.required else f"{flag}={_literal(each.default)}" for flag, each in options]
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _flags(subcommand, f"{name} {word}")


def _http() -> Iterator[tuple[str, list[str]]]:
    """Ask a coordinator that holds a stream, an event and an alert."""
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(ServeOptions(Path(folder, "server"), port=0)) as service,
        httpx.Client(base_url=service.url, timeout=_PATIENCE_SECONDS, trust_env=False) as api,
    ):
        _raise_alert(api, service.url, Path(folder, "agent"))
        routes = {
            (route.path, method): route
            for route in gc.get_objects()
            if type(route) is APIRoute and route.endpoint.__module__.startswith("server.")
            for method in route.methods - {"HEAD"}
        }
        for (path, method), route in sorted(routes.items()):
            yield f"{method} {path}", _parameters(route.dependant)
            if method == "GET" and path not in _ENDLESS_OR_NOT_JSON:
                answer = api.get(path, params={"node": _STREAM, "above": 1}).raise_for_status().json()
                yield f"{method} {path} answers", sorted(set(_fields(answer)))


def _parameters(dependant: Any) -> list[str]:
    own = [field.alias for field in dependant.query_params]
    return own + [name for each in dependant.dependencies for name in _parameters(each)]


def _raise_alert(api: httpx.Client, url: str, state: Path) -> None:
    api.put("/api/rules", json=[{"name": "any"}]).raise_for_status()
    api.patch("/api/settings", json={"scope": {"hold": 0}}).raise_for_status()
    with Agent(url, 0.5, state, policy="auto") as agent:
        agent.replay([Stream(_STREAM, np.arange(401), np.array([20.0, 21, 22, 21] * 100 + [35]))])
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while "rule" not in api.get("/api/alerts").text and time.monotonic() < deadline:
        time.sleep(0.1)


def _fields(answer: object, path: str = "") -> Iterator[str]:
    if isinstance(answer, dict):
        for name, value in answer.items():
            yield path + name
            yield from _fields(value, f"{path}{name}.")
    elif isinstance(answer, list):
        for item in answer:
            yield from _fields(item, path)


if __name__ == "__main__":
    entries = (f"{json.dumps(name)}: {json.dumps(parts)}" for name, parts in surface().items())
    print("{\n" + ",\n".join(entries) + "\n}")

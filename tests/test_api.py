"""What has been released stays: names, their arguments, flags and routes.

`python tests/test_api.py` prints today's surface, in the form of tests/formats/api.txt.
"""

import inspect
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
import typer

from fedmon.cli.app import build_app
from server.live.api import changing, reading

ROOT = Path(__file__).resolve().parents[1]
PUBLIC = [
    *("fedmon", "fedmon.aggregates", "fedmon.detect", "fedmon.forecast", "fedmon.job", "fedmon.predictors"),
    *("fedmon.protocol", "fedmon.series", "client", "client.agent", "server", "server.live"),
    *("metalearning", "knowledge_base"),
]


def python_names():
    for module in map(import_module, PUBLIC):
        for name in module.__all__:
            found = getattr(module, name)
            is_ours = callable(found) and not (inspect.isclass(found) and issubclass(found, BaseException))
            arguments = inspect.signature(found).parameters if is_ours else ()
            yield f"{module.__name__}.{name}", list(arguments)


def flags(command, name):
    options = [flag for option in command.params for flag in option.opts if flag.startswith("--")]
    yield name, options
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from flags(subcommand, f"{name} {word}")


def routes():
    for route in [*reading.router.routes, *changing.router.routes]:
        for method in sorted(route.methods):
            yield f"{method} {route.path}", [field.name for field in route.dependant.query_params]


def surface():
    return dict([*python_names(), *flags(typer.main.get_command(build_app()), "fedmon"), *routes()])


def test_nothing_released_is_gone_and_nothing_is_released_by_accident():
    lines = (ROOT / "tests/formats/api.txt").read_text().splitlines()
    released = {name: arguments.split() for name, _, arguments in (line.partition(":") for line in lines)}
    assert surface() == released


def test_every_public_name_is_in_the_manual():
    manual = "\n".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
    words = set(re.findall(r"\w+", manual))
    assert [name for name, _ in python_names() if name.rpartition(".")[2] not in words] == []


@pytest.mark.parametrize("code", ["import fedmon", "from fedmon.cli.app import build_app; build_app()"])
def test_starting_loads_nothing_heavy(code):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"numpy", "numba", "pandas", "pyarrow", "flwr", "sklearn", "fastapi"}.isdisjoint(loaded)


if __name__ == "__main__":
    for name, arguments in surface().items():
        print(f"{name}:", *arguments)

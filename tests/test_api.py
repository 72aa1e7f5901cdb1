"""What has been released stays: names, methods, arguments, defaults, flags, routes and their answers."""

import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from scripts.build.surface import PUBLIC, breaks, surface

ROOT = Path(__file__).resolve().parents[1]


def test_nothing_released_is_gone_and_nothing_is_released_by_accident():
    recorded, today = json.loads((ROOT / "tests/formats/api.json").read_text()), surface()
    assert breaks(recorded, today) == []
    assert today == recorded, "if the additions are meant, record them: see scripts/build/surface.py"


@pytest.mark.parametrize(
    ("today", "is_broken"),
    [
        ({"m.f": ["a=0", "b=1", "d=3", "*", "c=2"], "m.g": []}, False),
        ({}, True),
        ({"m.f": ["a", "b=2", "*", "c=2"]}, True),
        ({"m.f": ["a", "d=0", "b=1", "*", "c=2"]}, True),
        ({"m.f": ["a", "b=1"]}, True),
        ({"m.f": ["a", "b=1", "*", "c=2", "d"]}, True),
    ],
)
def test_a_break_is_told_from_an_addition(today, is_broken):
    assert bool(breaks({"m.f": ["a", "b=1", "*", "c=2"]}, today)) is is_broken


def test_every_public_name_is_in_the_manual():
    manual = "\n".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
    names = {name for module in PUBLIC for name in import_module(module).__all__}
    assert names - set(re.findall(r"\w+", manual)) == set()


@pytest.mark.parametrize("code", ["import fedmon", "from fedmon.cli.app import build_app; build_app()"])
def test_starting_loads_nothing_heavy(code):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"numpy", "numba", "pandas", "pyarrow", "flwr", "sklearn", "fastapi"}.isdisjoint(loaded)

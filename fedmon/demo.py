"""A synthetic fleet to try fedmon on. None of it was measured anywhere."""

from collections.abc import Callable

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.stream import Clock, Stream

_SPACING = 600
_DAY = 86_400 // _SPACING
_START = int(np.datetime64("2024-01-01T00:00:00", "s").astype(np.int64))


def demo_fleet(seed: int = 0, days: int = 14) -> list[Stream]:
    """Twelve streams of four kinds, read every ten minutes. One has an outage, and one a step."""
    random = np.random.default_rng(seed)
    rows = days * _DAY
    kinds: dict[str, Callable[[np.random.Generator, int], Floats]] = {
        "temperature": _temperature,
        "cpu": _cpu,
        "power": _power,
        "tank": _tank,
    }
    fleet = {f"synthetic-{kind}-{n}": make(random, rows) for kind, make in kinds.items() for n in (1, 2, 3)}
    fleet["synthetic-temperature-2"][rows * 3 // 5 :][: _DAY // 4] = np.nan
    fleet["synthetic-cpu-3"][rows * 4 // 5 :] += 20
    times = _START + _SPACING * np.arange(rows, dtype=np.int64)
    return [Stream(name, times, values.round(2), Clock("s", _SPACING)) for name, values in fleet.items()]


def troubled_fleet(seed: int = 0, days: int = 365) -> list[Stream]:
    """Six hosts with four metrics each, and a fault every two days: in all temperatures, or in one CPU."""
    random, rows = np.random.default_rng(seed), days * _DAY
    times = _START + _SPACING * np.arange(rows, dtype=np.int64)
    metrics = {
        "temperature_celsius": _temperature,
        "power_watts": _power,
        "tank_percent": _tank,
        "cpu_percent": _cpu,
    }
    fleet = [
        Stream(f"synthetic-{host}/{metric}", times, make(random, rows).round(2), Clock("s", _SPACING))
        for metric, make in metrics.items()
        for host in range(1, 7)
    ]
    for count, start in enumerate(range(9 * _DAY + 20, days * _DAY, 2 * _DAY + 17)):
        for stream in fleet[-1:] if count % 2 else fleet[:6]:
            usual = stream.values[: 7 * _DAY]
            stream.values[start : start + 8] += round(np.nanmax(usual) - np.nanmin(usual))
    return fleet


def _hours(rows: int) -> Floats:
    return np.arange(rows, dtype=np.float64) % _DAY * (24 / _DAY)


def _wander(random: np.random.Generator, rows: int, memory: int) -> Floats:
    """Noise of unit spread that forgets over about `memory` readings."""
    weights = np.exp(-np.arange(5 * memory) / memory)
    shocks = random.normal(size=rows + len(weights) - 1)
    return np.convolve(shocks, weights / np.linalg.norm(weights), mode="valid")


def _temperature(random: np.random.Generator, rows: int) -> Floats:
    daily = np.cos((_hours(rows) - random.uniform(13, 16)) * np.pi / 12) * random.uniform(3, 5)
    return random.uniform(17, 22) + daily + 0.4 * _wander(random, rows, _DAY) + random.normal(0, 0.04, rows)


def _cpu(random: np.random.Generator, rows: int) -> Floats:
    office = np.exp(-(((_hours(rows) - 13) / 4) ** 4)) * random.uniform(25, 40)
    bursts = (random.random(rows) < 0.015) * random.uniform(10, 30, rows)
    return 10 + office + bursts + _wander(random, rows, 12) + random.normal(0, 0.6, rows)


def _power(random: np.random.Generator, rows: int) -> Floats:
    cycle = int(random.choice([6, 9, 12]))
    running = np.arange(rows) % cycle < cycle // 3
    return 5 + running * random.uniform(50, 80) + random.normal(0, 0.5, rows)


def _tank(random: np.random.Generator, rows: int) -> Floats:
    used = np.cumsum(random.uniform(0.3, 0.6) * np.exp(0.2 * _wander(random, rows, _DAY // 2)))
    return 95 - used % 75 + random.normal(0, 0.1, rows)

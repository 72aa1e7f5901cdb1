"""This host's own metrics, by psutil; in a container, those of the container."""

import re
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from client.agent.sources.cgroup import Cgroup

_SHORTEST_SECONDS = 0.1
"""The kernel counts CPU time in hundredths of a second, so a first reading over less would be noise."""
_LOOPBACK = re.compile(r"lo\d*|Loopback.*")

_Counters = dict[tuple[str, str], int]
"""Bytes so far, by metric and device."""


class _Totals(NamedTuple):
    """What has been counted since the host started."""

    at: float
    busy_seconds: float
    available_seconds: float
    counters: _Counters


class SystemMetrics:
    """Call it for the metrics now. CPU time and bytes are given as rates since the call before."""

    def __init__(self, sysfs: Path = Path("/sys")) -> None:
        self._sysfs, self._cgroup = sysfs, Cgroup.of_container(sysfs / "fs/cgroup")
        self._before = self._totals()
        self._ready_at = self._before.at + _SHORTEST_SECONDS
        self._cpu_percent = 0.0

    def __call__(self) -> dict[str, float]:
        time.sleep(max(self._ready_at - time.monotonic(), 0.0))
        before, now = self._before, self._totals()
        self._before = now
        # psutil.cpu_percent() keeps its last totals for each thread, so a new thread would first read 0.
        if (available := now.available_seconds - before.available_seconds) > 0:
            share = (now.busy_seconds - before.busy_seconds) / available
            self._cpu_percent = round(100 * min(max(share, 0.0), 1.0), 1)
        return {"cpu_percent": self._cpu_percent} | self._levels() | _rates(before, now)

    def _levels(self) -> dict[str, float]:
        memory = psutil.virtual_memory()
        percent = self._cgroup.memory_percent(memory.total) if self._cgroup else memory.percent
        levels = {"memory_percent": percent, "load": psutil.getloadavg()[0]}
        with suppress(OSError):
            levels["swap_percent"] = psutil.swap_memory().percent
        with suppress(OSError):
            levels["disk_percent"] = psutil.disk_usage(Path.cwd().anchor).percent
        return levels

    def _totals(self) -> _Totals:
        now = time.monotonic()
        counters = self._disk_counters() | self._network_counters()
        if self._cgroup:
            return _Totals(now, self._cgroup.cpu_seconds(), now * self._cgroup.cpus, counters)
        times = psutil.cpu_times()._asdict()
        # Linux counts a guest's time as user time too.
        total = sum(seconds for mode, seconds in times.items() if not mode.startswith("guest"))
        return _Totals(now, total - times["idle"] - times.get("iowait", 0.0), total, counters)

    def _disk_counters(self) -> _Counters:
        """Containers and some kernels have none."""
        with suppress(OSError, RuntimeError):
            found = psutil.disk_io_counters(perdisk=True) or {}
            disks = {name: (each.read_bytes, each.write_bytes) for name, each in found.items()}
            physical = _physical(disks, self._sysfs / "block")
            if self._cgroup:
                disks = self._cgroup.disk_bytes([self._sysfs / "block" / name for name in physical])
            return {
                (metric, name): count
                for name in physical
                for metric, count in zip(("disk_read", "disk_write"), disks[name], strict=True)
            }
        return {}

    def _network_counters(self) -> _Counters:
        counters: _Counters = {}
        with suppress(OSError, RuntimeError):
            found = psutil.net_io_counters(pernic=True)
            outward = [name for name in found if not _LOOPBACK.fullmatch(name)]
            counters = {("network_in", ""): 0, ("network_out", ""): 0}
            for name in _physical(outward, self._sysfs / "class/net"):
                counters["network_in", name] = found[name].bytes_recv
                counters["network_out", name] = found[name].bytes_sent
        return counters


def _physical(names: Iterable[str], folder: Path) -> list[str]:
    """Leave out partitions, volumes, bridges and tunnels, whose bytes a real device counts too.

    Where Linux shows no real device, as for a container's network, or on another system, all count.
    """
    names = list(names)
    listed = [name for name in names if (folder / name).exists()] or names
    return [name for name in listed if (folder / name / "device").exists()] or listed


def _rates(before: _Totals, now: _Totals) -> dict[str, float]:
    """Sum the devices' growth, so that one that comes or goes makes no jump."""
    grown: dict[str, int] = {}
    for (metric, device), count in now.counters.items():
        grown[metric] = grown.get(metric, 0) + max(count - before.counters.get((metric, device), count), 0)
    seconds = max(now.at - before.at, 1e-3)
    return {f"{metric}_bytes_per_second": round(count / seconds) for metric, count in grown.items()}

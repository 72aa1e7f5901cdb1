"""This host's own metrics, by psutil."""

import time
from contextlib import suppress
from pathlib import Path

import psutil


class SystemMetrics:
    """Call it for the metrics now. Counters are given as rates since the call before."""

    def __init__(self) -> None:
        psutil.cpu_percent()
        self._counters, self._counted_at = _counters(), time.monotonic()

    def __call__(self) -> dict[str, float]:
        metrics = {
            "cpu_percent": psutil.cpu_percent(),
            "memory_percent": psutil.virtual_memory().percent,
            "load": psutil.getloadavg()[0],
        }
        with suppress(OSError):
            metrics["swap_percent"] = psutil.swap_memory().percent
        with suppress(OSError):
            metrics["disk_percent"] = psutil.disk_usage(Path.cwd().anchor).percent
        counters, now = _counters(), time.monotonic()
        for name in counters.keys() & self._counters.keys():
            grown = max(counters[name] - self._counters[name], 0)
            metrics[f"{name}_bytes_per_second"] = round(grown / max(now - self._counted_at, 1e-3))
        self._counters, self._counted_at = counters, now
        return metrics


def _counters() -> dict[str, int]:
    """Read the disk and network counters, which containers and some kernels lack."""
    counters: dict[str, int] = {}
    with suppress(OSError, RuntimeError):
        if disk := psutil.disk_io_counters():
            counters |= {"disk_read": disk.read_bytes, "disk_write": disk.write_bytes}
    with suppress(OSError, RuntimeError):
        if network := psutil.net_io_counters():
            counters |= {"network_in": network.bytes_recv, "network_out": network.bytes_sent}
    return counters

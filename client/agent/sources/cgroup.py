"""What a container uses and may use, from its control group (version 2). /proc shows the host's figures."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

from fedmon.core.processors import usable_cores


class Cgroup:
    """The control group whose files are in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        quota, period = self._read("cpu.max").split() or ("max", "")
        self.cpus = min(usable_cores(), float("inf") if quota == "max" else int(quota) / int(period))
        """How many processors' time it may use."""

    @classmethod
    def of_container(cls, mount: Path) -> Self | None:
        """Find this container's group. On a host, the mount shows the root group, which has no limits."""
        return cls(mount) if (mount / "memory.max").exists() else None

    def cpu_seconds(self) -> float:
        """Give the CPU time used so far."""
        return self._table("cpu.stat").get("usage_usec", 0) / 1e6

    def memory_percent(self, host_bytes: int) -> float:
        """Give the share of the limit in use, less the cache that can be dropped, as `docker stats` does."""
        limit = self._read("memory.max")
        used = int(self._read("memory.current") or 0) - self._table("memory.stat").get("inactive_file", 0)
        return round(100 * max(used, 0) / min(int(limit) if limit.isdecimal() else host_bytes, host_bytes), 1)

    def disk_bytes(self, devices: Iterable[Path]) -> dict[str, tuple[int, int]]:
        """Give the bytes read and written, by the name of each device's folder in /sys/block."""
        used = {}
        for number, *pairs in map(str.split, self._read("io.stat").splitlines()):
            counts = dict(pair.split("=") for pair in pairs if "=" in pair)
            used[number] = int(counts.get("rbytes", 0)), int(counts.get("wbytes", 0))
        return {device.name: used.get((device / "dev").read_text().strip(), (0, 0)) for device in devices}

    def _table(self, name: str) -> dict[str, int]:
        return {key: int(value) for key, value in map(str.split, self._read(name).splitlines())}

    def _read(self, name: str) -> str:
        """A controller that is switched off has no files."""
        with suppress(OSError):
            return (self._folder / name).read_text().strip()
        return ""

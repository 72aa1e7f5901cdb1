import itertools
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import psutil
import pytest

from client.agent.sources import system
from client.agent.sources.system import SystemMetrics


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


@pytest.fixture
def devices(monkeypatch):
    """Each device's bytes so far, on a clock that moves by a second between two readings."""
    counts, ticks = {"disks": {}, "networks": {}}, itertools.count()

    def counters(kind, *fields):
        return lambda **_: {n: SimpleNamespace(**dict.fromkeys(fields, c)) for n, c in counts[kind].items()}

    monkeypatch.setattr(psutil, "disk_io_counters", counters("disks", "read_bytes", "write_bytes"))
    monkeypatch.setattr(psutil, "net_io_counters", counters("networks", "bytes_recv", "bytes_sent"))
    clock = SimpleNamespace(monotonic=lambda: (next(ticks) + 1) // 2, sleep=lambda _: None)
    monkeypatch.setattr(system, "time", clock)
    return counts


def test_the_first_cpu_reading_of_another_thread_is_true():
    metrics = SystemMetrics()
    with ThreadPoolExecutor() as pool:
        first = pool.submit(metrics)
        while not first.done():
            pass
    assert 0 < first.result()["cpu_percent"] <= 100


def test_each_byte_counts_once_and_a_new_device_makes_no_jump(tmp_path, devices):
    real = ["block/sda/device", "class/net/eth0/device", "class/net/usb0/device"]
    virtual = ["block/dm-0/dev", "block/loop0/dev", "class/net/docker0/mtu", "class/net/lo/mtu"]
    devices["disks"] = dict.fromkeys(["sda", "sda1", "dm-0", "loop0"], 0)
    devices["networks"] = dict.fromkeys(["lo", "eth0", "docker0"], 0)
    metrics = SystemMetrics(write(tmp_path, dict.fromkeys(real + virtual, "")))
    devices["disks"] = dict.fromkeys(devices["disks"], 700)
    devices["networks"] = {"lo": 10**8, "eth0": 50, "docker0": 50, "usb0": 10**9}
    found = metrics()
    assert (found["disk_write_bytes_per_second"], found["network_in_bytes_per_second"]) == (700, 50)


def test_a_container_reports_its_own_use_of_its_own_limits(tmp_path, devices):
    def use(microseconds, written):
        io = f"8:0 rbytes=0 wbytes={written} rios=0\n253:0 rbytes=0 wbytes={written} rios=0"
        write(tmp_path / "fs/cgroup", {"cpu.stat": f"usage_usec {microseconds}", "io.stat": io})

    limits = {"cpu.max": "50000 100000", "memory.max": "1000", "memory.current": "500"}
    write(tmp_path / "fs/cgroup", limits | {"memory.stat": "anon 300\ninactive_file 200"})
    write(tmp_path, {"block/sda/device": "", "block/sda/dev": "8:0\n", "block/dm-0/dev": "253:0\n"})
    devices["disks"], devices["networks"] = {"sda": 0, "dm-0": 0}, {"lo": 0, "eth0": 0}
    use(0, 0)
    metrics = SystemMetrics(tmp_path)
    devices["disks"], devices["networks"] = {"sda": 10**9, "dm-0": 10**9}, {"lo": 10**8, "eth0": 9}
    use(250_000, 4096)
    found = metrics()
    assert (found["cpu_percent"], found["memory_percent"]) == (50, 30)
    assert (found["disk_write_bytes_per_second"], found["network_out_bytes_per_second"]) == (4096, 9)

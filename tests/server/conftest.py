import json
import warnings
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from client import build_client_app
from fedmon.core.errors import FedmonWarning
from fedmon.job import JobOptions
from fedmon.protocol import decode_wire
from fedmon.series import Stream
from server import LocalGrid, run_job


@pytest.fixture(scope="session")
def fleet():
    """Four short streams that a forecaster can learn, with readings that no summary hits by chance."""
    random, times = np.random.default_rng(1), np.arange(400)

    def values(period):
        return 50 + 10 * np.sin(2 * np.pi * times / period) + random.normal(0, 0.2, len(times))

    return [
        Stream(name, times, values(period)) for name, period in zip("abcd", (17, 17, 23, 23), strict=True)
    ]


@dataclass
class Outputs:
    folder: Path

    def __getitem__(self, name):
        return (self.folder / name).read_bytes()

    @property
    def report(self):
        return json.loads(self["report.json"])

    @property
    def views(self):
        return {stream.name: stream.view for stream in decode_wire(self["wire.bin"])}


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    """Run a small job in this process, on streams or on a Grid, and return its outputs."""
    numbers = count()

    def run(source, *, nodes=2, app=None, **changes):
        folder = tmp_path_factory.mktemp(f"job{next(numbers)}")
        options = replace(JobOptions(error="1", history="0.5", trials=3, out=str(folder)), **changes)
        grid = (
            source if isinstance(source, LocalGrid) else LocalGrid(source, app or build_client_app(), nodes)
        )
        with grid, warnings.catch_warnings(action="ignore", category=FedmonWarning):
            run_job(grid, options)
        return Outputs(folder)

    return run


@pytest.fixture(scope="session")
def undisturbed(job, fleet):
    return job(fleet)

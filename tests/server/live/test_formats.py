"""State folders of every version must go on working."""

import gzip
from contextlib import closing
from pathlib import Path

import numpy as np

from fedmon.core.markers import STALE
from tests.client.agent.test_groups import SECOND, START, Fleet

FORMATS = Path(__file__).parents[2] / "formats"


def test_version_1_carries_on(tmp_path, make_world):
    """The server has 80 readings and an undelivered command; the agent has 100, and frames in its spool."""
    for kind in ("agent", "server"):
        (tmp_path / kind).mkdir()
        content = gzip.decompress((FORMATS / f"{kind}-state" / "v1.db.gz").read_bytes())
        (tmp_path / kind / f"{kind}.db").write_bytes(content)
    world, values = make_world(), np.arange(120) % 7 * 0.4
    world.assert_holds("a", values[:80])
    world.deliver(end=False)
    world.take("a", values[100:])
    world.deliver()
    world.assert_holds("a", values)
    assert world.view("a").bounds[[99, 100]].tolist() == [0.5, 0.25]
    assert world.reports == []


def test_version_2_carries_on(tmp_path):
    """It has a sealed segment, an open one behind a checkpoint, an archived series, and a wire."""
    (tmp_path / "server").mkdir()
    content = gzip.decompress((FORMATS / "server-state" / "v2.db.gz").read_bytes())
    (tmp_path / "server" / "server.db").write_bytes(content)
    with closing(Fleet(tmp_path)) as fleet:
        stored = {
            "gauge": np.arange(34) % 7 * 0.4,
            'sent_total{host="a"}': np.arange(34) * 3.0,
            "gone": [1.0] * 5 + [STALE],
        }
        for name, values in stored.items():
            fleet.taken[name] = [(START + tick * SECOND, value) for tick, value in enumerate(values)]
        assert fleet.stream("gauge").group.wire is not None
        assert "gone" not in fleet.coordinator.fleet.streams and fleet.coordinator.fleet.find("gone")
        fleet.ticks = 34
        fleet.play(["gauge", "gone"], 5)
        fleet.deliver()
        fleet.assert_complete()
        fleet.assert_holds("single", np.arange(10.0))

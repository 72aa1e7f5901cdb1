"""State folders of every version must go on working."""

import gzip
from pathlib import Path

import numpy as np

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

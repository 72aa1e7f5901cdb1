import pytest
from flwr.app import Context, RecordDict

from client import load_streams
from fedmon.core.errors import InputError


@pytest.fixture
def data(tmp_path):
    path = tmp_path / "own.csv"
    path.write_text("time,cpu,memory,disk\n" + "".join(f"{n},{n / 2},{n / 4},{n / 8}\n" for n in range(9)))
    return str(path)


def names(node_config, run_config=None):
    return [
        stream.name for stream in load_streams(Context(1, 2, node_config, RecordDict(), run_config or {}))
    ]


@pytest.mark.parametrize("node_config", [{}, {"partition-id": 0, "num-partitions": 2}])
def test_a_supernode_never_reads_the_path_in_the_run_config(data, node_config):
    with pytest.raises(InputError, match="names no data"):
        names(node_config, {"data": data})


def test_the_nodes_own_config_wins(data):
    assert names({"data": data, "value": "cpu"}, {"data": "other.csv", "value": "memory"}) == ["cpu"]


def test_a_name_tells_a_nodes_streams_from_others(data):
    assert names({"data": data, "name": "web"}) == ["web/cpu", "web/memory", "web/disk"]
    assert names({"data": data, "name": "web", "value": "cpu"}) == ["web"]


@pytest.mark.parametrize("nodes", [1, 2, 5])
def test_partitions_share_out_every_stream_once(data, nodes):
    shares = [names({"data": data, "partition-id": n, "num-partitions": nodes}) for n in range(nodes)]
    assert sorted(name for share in shares for name in share) == ["cpu", "disk", "memory"]

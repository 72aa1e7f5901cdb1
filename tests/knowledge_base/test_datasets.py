import numpy as np
import pandas as pd
import pytest

from fedmon.core.errors import InputError
from knowledge_base import real_sets, synthetic_sets
from knowledge_base.synthetic import KINDS


def write(path, rows, columns=1):
    path.parent.mkdir(parents=True, exist_ok=True)
    values = np.random.default_rng(0).standard_normal((rows, columns)).round(3)
    pd.DataFrame(values).add_prefix("s").to_csv(path, index_label="time")
    return path


def test_synthetic_sets_vary_in_every_way_and_repeat_for_a_seed():
    sets = synthetic_sets(60)
    fleets = [one.clients() for one in sets]
    assert {one.kind for one in sets} == set(KINDS)
    assert {len(fleet) for fleet in fleets} == {5, 10, 15, 20}
    assert len({fleet[0].clock.spacing for fleet in fleets}) == 6
    series = [np.concatenate([client.values for client in fleet]) for fleet in fleets]
    assert {bool(np.isnan(values).any()) for values in series} == {True, False}
    assert all(0 < np.nanstd(values) < np.inf for values in series)
    again, other = (synthetic_sets(1, seed)[0].clients()[0].values for seed in (0, 1))
    assert np.array_equal(again, fleets[0][0].values, equal_nan=True)
    assert not np.array_equal(other, again, equal_nan=True)


def test_one_series_is_cut_into_consecutive_clients(tmp_path):
    clients = real_sets(write(tmp_path / "one.csv", 2600))[0].clients()
    assert len(clients) == 5
    assert np.concatenate([client.times for client in clients]).tolist() == list(range(2600))


def test_a_file_of_many_streams_is_a_fleet_already(tmp_path):
    assert [len(client) for client in real_sets(write(tmp_path / "a.csv", 100, 7))[0].clients()] == [100] * 7


def test_files_of_one_subfolder_share_a_source(tmp_path):
    for name in ("plant/a.csv", "plant/b.csv", "c.csv", ".hidden/d.csv", "notes.md"):
        write(tmp_path / "data" / name, 3)
    assert [(one.name, one.source) for one in real_sets(tmp_path / "data")] == [
        ("data/c.csv", "data/c.csv"),
        ("data/plant/a.csv", "data/plant"),
        ("data/plant/b.csv", "data/plant"),
    ]


def test_missing_empty_and_short_data_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        real_sets(tmp_path / "absent")
    with pytest.raises(InputError, match="no CSV"):
        real_sets(tmp_path)
    with pytest.raises(InputError, match=r"short\.csv: too short: 20 rows a client"):
        real_sets(write(tmp_path / "short.csv", 100))[0].clients()

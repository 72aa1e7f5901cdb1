"""Seeded groups with all that a stream can do, and the checks of the promise on them."""

from typing import NamedTuple

import numpy as np

from fedmon.core.markers import ABSENT, STALE
from fedmon.models.features import Column as Lag
from fedmon.models.features import FeatureKind
from fedmon.models.portable import PortableModel
from fedmon.models.regressors import Regressor
from fedmon.protocol.policies.compact.group import GroupEncoder

SPECIALS = [np.nan, -np.nan, ABSENT, STALE, np.inf, -np.inf, -0.0, 0.0, 5e-324, 1.7e308, -1.7e308, 2.0**63]


class Column(NamedTuple):
    kind: str
    of_reading: float
    thresholds: list[float]
    values: np.ndarray
    bounds: np.ndarray


def bits(values):
    return np.ascontiguousarray(values, np.float64).view(np.int64)


def echo(lag):
    """A model that repeats the view of `lag` readings ago."""
    return PortableModel("ridge", (Lag(FeatureKind.LAG, lag),), Regressor(weights=(1.0,)))


def readings(rng, ticks):
    walk = np.cumsum(rng.normal(size=ticks))
    shapes = [
        lambda: walk,
        lambda: np.round(walk * 3),
        lambda: np.round(50 + walk, 2),
        lambda: np.round(walk) * 4096 + 1e9,
        lambda: np.round(20 + walk, 1).astype(np.float32).astype(float),
        lambda: walk.astype(np.float32).astype(float),
        lambda: np.cumsum(np.round(rng.exponential(size=ticks), 3)),
        lambda: np.cumsum(rng.poisson(3, ticks)) % 200.0,
        lambda: np.repeat(rng.integers(0, 3, ticks // 90 + 1), 90)[:ticks] * 1.0,
        lambda: rng.exponential(size=ticks) * (rng.random(ticks) < 0.3),
        lambda: 10 * np.sin(np.arange(ticks) / 4) + rng.normal(size=ticks) / 10,
        lambda: walk * 10.0 ** rng.integers(-300, 300),
        lambda: rng.integers(-(2**63), 2**63, ticks).view(np.float64),
    ]
    values = shapes[rng.integers(len(shapes))]().copy()
    if rng.random() < 0.5:
        for at in rng.integers(0, ticks, 6):
            values[at : at + rng.integers(1, 4)] = SPECIALS[rng.integers(len(SPECIALS))]
    return values


def column(rng, ticks):
    values = readings(rng, ticks)
    bounds = np.full(ticks, rng.choice([0.0, 0.0, 0.05, 0.5, 0.6, 3.0, 1e-17, 1e-300, 1e300]))
    if rng.random() < 0.3:
        bounds = np.repeat(rng.choice([0.0, 0.1, 0.7, 5.0], ticks // 25 + 1), 25)[:ticks]
    thresholds = rng.choice(values, rng.choice([0, 0, 0, 1, 3, 12]))
    return Column(
        str(rng.choice(["gauge", "gauge", "counter", "state"])),
        float(rng.choice([0, 0, 0, 0.01, 0.9])),
        thresholds[np.isfinite(thresholds)].tolist(),
        values,
        bounds,
    )


def group(seed, ticks=200, streams=8, **settings):
    """An encoder with its streams joined, their times, and their columns."""
    rng = np.random.default_rng(seed)
    columns = [column(rng, ticks) for _ in range(streams)]
    encoder = GroupEncoder(**settings)
    for each in columns:
        slot = encoder.join(each.kind, each.of_reading)
        encoder.set_thresholds(slot, each.thresholds)
        encoder.set_model(slot, [None, None, echo(3)][rng.integers(3)], period=rng.choice([0, 0, 2, 25]))
    times = 1_700_000_000_000 + 1000 * np.arange(ticks) + rng.integers(0, 3, ticks) * (seed % 2)
    return encoder, times, columns


def tables(columns):
    return np.column_stack([each.values for each in columns]), np.column_stack(
        [each.bounds for each in columns]
    )


def check_promise(column, views, bounds):
    finite = np.isfinite(column.values)
    assert (bits(views) == bits(column.values))[~finite].all()
    values, views, bounds, asked = column.values[finite], views[finite], bounds[finite], column.bounds[finite]
    errors = np.abs(views - values)
    assert (errors <= bounds).all()
    if column.kind == "state":
        assert (bits(views) == bits(values)).all()
    within = errors <= np.maximum(asked, column.of_reading * np.abs(values))
    if column.kind == "counter":
        assert ((views[1:] < views[:-1]) == (values[1:] < values[:-1])).all()
        within[1:] |= ((views[1:] == views[:-1]) | (values[1:] < values[:-1])) & (bounds > asked)[1:]
    assert within.all()
    if not column.of_reading and not column.bounds.any():
        assert (bits(views) == bits(values)).all()
    for threshold in column.thresholds:
        assert ((views > threshold) == (values > threshold)).all()
        assert ((views < threshold) == (values < threshold)).all()

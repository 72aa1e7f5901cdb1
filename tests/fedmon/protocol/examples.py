"""Streams and plans that the protocol's tests share."""

import numpy as np

from fedmon.core.stream import Clock, Stream
from fedmon.models.features import PERIOD_STEPS, Column, FeatureKind
from fedmon.models.portable import PortableModel, Scaling
from fedmon.models.regressors import NO_COLUMN, Regressor, TreeNode
from fedmon.protocol import Decoder, Encoder, NodePlan

HOURLY = Clock("s", 3600)


def stream_of(values, clock=HOURLY, name="node", start=0):
    values = np.asarray(values, float)
    return Stream(name, (start + np.arange(len(values))) * (clock.spacing or 1), values, clock)


def eventful(count=1500, seed=0):
    """In turn noise with spikes, a ramp, a cycle and a random walk, with gaps."""
    random, rows = np.random.default_rng(seed), np.arange(count // 5)
    values = np.concatenate(
        [
            random.normal(0, 0.2, len(rows)) + 9 * (random.random(len(rows)) < 0.1),
            0.4 * rows + random.normal(0, 0.05, len(rows)),
            np.resize([0.0, 7, 2, 9, 4, 3], 2 * len(rows)) + random.normal(0, 0.1, 2 * len(rows)).cumsum(),
            random.normal(0, 0.4, len(rows)).cumsum(),
        ]
    ).round(3)
    values[random.integers(0, len(values), 6)] = values[40:44] = np.nan
    return stream_of(values)


def wave(count):
    """A cycle of no whole number of readings, and a plan whose model knows it and has every kind of term."""
    period = 1111 / PERIOD_STEPS
    stream = stream_of(10 * np.sin(2 * np.pi * np.arange(count) / period))
    others = [Column(kind, 3) for kind in (FeatureKind.LAG, FeatureKind.CHANGE, FeatureKind.MEAN)]
    others += [Column(FeatureKind.LEVEL), Column(FeatureKind.TREND)]
    others += [
        Column(kind, 0, 1)
        for kind in (FeatureKind.DAY, FeatureKind.YEAR, FeatureKind.WEEKDAY, FeatureKind.WEEKDAY_CHANGE)
    ]
    tree = (
        TreeNode(1, 0.5),
        TreeNode(NO_COLUMN, 0.01),
        TreeNode(0, -0.25),
        TreeNode(NO_COLUMN, 0.02),
        TreeNode(NO_COLUMN, -0.01),
    )
    model = PortableModel(
        "lasso",
        (Column(FeatureKind.SEASON, 1111), *others),
        Regressor(0.001, (10.0, *[0.001] * len(others)), (tree,)),
        Scaling(False, 0.01, 1.0, 3600, 1, ((0, 0.5), (60, 1.5), (90, -1.0))),
    )
    return stream, NodePlan(20.0, model=model, model_runs_on="view")


def encode(stream, error_bound, plan=None, policy="auto", **options):
    """The stream's bytes, and the encoder."""
    encoder = Encoder(stream.name, stream.clock, error_bound, plan, policy, **options)
    return encoder.feed(stream.values, stream.times) + encoder.close(), encoder


def assert_promise_kept(stream, data):
    """The bytes alone give every reading, at its time, within its bound. Returns the view."""
    decoder = Decoder()
    view = decoder.feed(data)
    decoder.finish()
    present = np.isfinite(stream.values)
    assert (decoder.name, decoder.clock) == (stream.name, stream.clock)
    assert view.times.tolist() == stream.times.tolist()
    assert (np.isnan(view.values) == ~present).all()
    assert (abs(view.values[present] - stream.values[present]) <= view.bounds[present]).all()
    return view


def rows_of(view):
    values = [None if np.isnan(value) else value for value in view.values.tolist()]
    return list(zip(view.times.tolist(), values, view.bounds.tolist(), view.sent.tolist(), strict=True))

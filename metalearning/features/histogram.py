"""Coarse histograms that hold no reading, and the KL divergence between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec import Meta

from fedmon.core.arrays import Floats
from fedmon.core.convert import between

MAX_BINS = 14
_SPAN = 3.0
"""Bins cover the mean ± this many standard deviations. The outer bins take the tails."""
_FINEST = 2.0**-10
"""The narrowest bin, against the largest magnitude: a steady stream must not give away its digits."""
_COMMON_BINS = 32
_MAX_COMPARED = 256
_SMOOTHING = 1e-3


@dataclass(frozen=True)
class Histogram:
    """Bin `i` starts at `(first + i) * 2**exponent`, and holds `percents[i]` of the readings."""

    exponent: Annotated[int, between(-1100, 1100)] = 0
    first: Annotated[int, between(-2000, 2000)] = 0
    percents: Annotated[tuple[Annotated[int, between(0, 100)], ...], Meta(max_length=MAX_BINS)] = ()


def to_unit_scale(values: Floats) -> tuple[Floats, int]:
    """`values / 2**exponent`, all inside ±1 so that no moment overflows, and that exponent."""
    exponent = math.frexp(float(np.max(np.abs(values), initial=0.0)))[1]
    return np.ldexp(values, -exponent), exponent


def histogram(readings: Floats) -> Histogram:
    """Bins of a half to one standard deviation, on edges that are multiples of a power of two."""
    if not len(readings):
        return Histogram()
    unit, scale = to_unit_scale(readings)
    mean, spread = float(unit.mean()), float(unit.std())
    constant = unit.min() == unit.max()
    exponent = -1 if constant else math.floor(math.log2(max(spread, _FINEST)))
    width = 2.0**exponent
    first, last = (math.floor((mean + side * _SPAN * spread) / width) for side in (-1, 1))
    bins = np.clip(np.floor(unit / width), first, last).astype(np.int64) - first
    percents = np.rint(100 * np.bincount(bins, minlength=last - first + 1) / len(unit))
    return Histogram(exponent + scale, first, tuple(int(percent) for percent in percents))


def divergences(histograms: Sequence[Histogram]) -> Floats:
    """KL(p ‖ q) in nats, for each ordered pair of clients; of an even sample, in a large fleet."""
    filled = [one for one in histograms if sum(one.percents)]
    filled = filled[:: math.ceil(len(filled) / _MAX_COMPARED) or 1]
    if len(filled) < 2:
        return np.zeros(1)
    shares = _on_common_bins(filled) + _SMOOTHING
    shares /= shares.sum(axis=1, keepdims=True)
    logs = np.log(shares)
    pairs = (shares * logs).sum(axis=1, keepdims=True) - shares @ logs.T
    return np.maximum(pairs[~np.eye(len(filled), dtype=bool)], 0.0)


def _on_common_bins(histograms: Sequence[Histogram]) -> Floats:
    """Each client's shares, on bins that are dense where the clients' own edges are."""
    widest = max(one.exponent for one in histograms)
    edges = [
        np.ldexp(one.first + np.arange(len(one.percents) + 1.0), one.exponent - widest) for one in histograms
    ]
    common = np.unique(np.quantile(np.concatenate(edges), np.linspace(0, 1, _COMMON_BINS + 1)))
    below = [
        np.interp(common, own, np.cumsum([0, *one.percents]) / sum(one.percents))
        for own, one in zip(edges, histograms, strict=True)
    ]
    # Bins far narrower than the widest are subnormal here, where interpolation can overflow.
    return np.diff(np.clip(np.nan_to_num(below), 0.0, 1.0), axis=1)

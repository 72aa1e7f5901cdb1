"""The Bayesian step of the search: one Gaussian process over all families, and expected improvement."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.stats import norm, rankdata
from skopt.acquisition import gaussian_ei
from skopt.learning import GaussianProcessRegressor
from skopt.learning.gaussian_process.kernels import ConstantKernel, Matern

from fedmon.core.arrays import Floats
from fedmon.forecast.training.families import Candidate, Choice, Family
from metalearning.search.space import share_of
from metalearning.search.trials import Trial

_FAMILY_DISTANCE = 0.5
_CHOICE_DISTANCE = 0.3
"""Coordinates for a family and for an option, where a numeric setting spans 1."""
_NOISE = 0.01
_MAX_TRIALS = 200
"""The process is fitted to this many of the best trials, since its cost is cubic."""


def most_promising(
    pool: Sequence[Candidate], trials: Sequence[Trial], families: Mapping[str, Family], count: int
) -> list[Candidate]:
    """A batch from `pool`. Each pick is believed to score as predicted, which moves the next elsewhere."""
    trials = sorted(trials, key=lambda trial: trial.loss)[:_MAX_TRIALS]
    points = _coordinates([*(trial.candidate for trial in trials), *pool], families)
    known, unknown = points[: len(trials)], points[len(trials) :]
    # Good candidates differ by a thousandth and bad ones by a factor, so the process models ranks.
    scores = norm.ppf((rankdata([trial.loss for trial in trials]) - 0.5) / len(trials))
    kernel = ConstantKernel(1.0, (0.3, 3.0)) * Matern(0.7, (0.3, 2.0), nu=2.5)
    picks: list[int] = []
    with warnings.catch_warnings(action="ignore"):
        process = GaussianProcessRegressor(kernel, alpha=_NOISE).fit(known, scores)
        for _ in range(min(count, len(pool))):
            # Rounded, so that the last bits of a BLAS routine do not settle a tie.
            gains = np.round(gaussian_ei(unknown, process, scores.min()), 9)
            gains[picks] = -np.inf
            picks.append(int(gains.argmax()))
            point = unknown[picks[-1:]]
            known, scores = np.vstack([known, point]), np.append(scores, process.predict(point))
            process = GaussianProcessRegressor(process.kernel_, _NOISE, optimizer=None).fit(known, scores)
    return [pool[pick] for pick in picks]


def _coordinates(candidates: Sequence[Candidate], families: Mapping[str, Family]) -> Floats:
    """A row for each candidate. Families share a choice's columns, so one learns from another's trials."""
    rows = []
    for candidate in candidates:
        row: dict[tuple, float] = {("family", candidate.family): _FAMILY_DISTANCE}
        for name, values in families[candidate.family].space.items():
            value = candidate.settings[name]
            if isinstance(values, Choice):
                row["choice", name, value] = _CHOICE_DISTANCE
            else:
                row["range", candidate.family, name] = share_of(value, values) - 0.5
        rows.append(row)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    return np.array([[row.get(column, 0.0) for column in columns] for row in rows])

"""Fitting candidates to one stream."""

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np

from fedmon.core.stream import Stream
from fedmon.forecast.training.conversion import to_regressor
from fedmon.forecast.training.examples import Examples, make_examples
from fedmon.forecast.training.families import Candidate, resolve
from fedmon.forecast.training.trend import Trend, fit_trend
from fedmon.models.features import FeatureSpec
from fedmon.models.portable import LAST_VALUE, PortableModel


class Trainer:
    """Fits candidates to the first rows of `history`, and keeps what they share.

    `trend` is the costly part: pass an earlier trainer's to spare Prophet a second run.
    """

    def __init__(self, history: Stream, spec: FeatureSpec, seed: int = 0, trend: Trend | None = None) -> None:
        self.history, self.spec, self.seed = history, spec, seed
        self._given_trend = trend
        self._examples: dict[tuple[bool, int], Examples | None] = {}

    @cached_property
    def trend(self) -> Trend:
        """Fitted on first use, and only if the spec has it as a feature."""
        if self._given_trend is not None:
            return self._given_trend
        return fit_trend(self.history) if "trend" in self.spec.features else Trend()

    def fit(self, candidate: Candidate, rows: int | None = None) -> PortableModel:
        """Fit on the first `rows` (default: all). It gives the last value where there is nothing to learn."""
        if candidate.family == LAST_VALUE:
            return PortableModel()
        family, settings = resolve(candidate)
        examples = self.examples(settings.pop("target") == "changes", rows)
        if examples is None:
            return PortableModel()
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            estimator = family.fit(examples.features, examples.target, examples.weights, settings, self.seed)
        if estimator is None:
            return PortableModel()
        regressor = to_regressor(estimator, len(examples.usable)).unscaled(examples.column_scales.tolist())
        regressor = regressor.moved(dict(enumerate(examples.usable.tolist())), len(examples.blank.columns))
        return replace(examples.blank, family=family.name, regressor=regressor)

    def examples(self, from_last: bool, rows: int | None = None) -> Examples | None:
        """The examples in the first `rows`, for a model of changes or of levels."""
        rows = len(self.history) if rows is None else rows
        if (from_last, rows) not in self._examples:
            # Changes need no trend. Worse, a random walk seems to return to any line drawn through it.
            trend = Trend() if from_last else self.trend
            self._examples[from_last, rows] = make_examples(self.history[:rows], self.spec, from_last, trend)
        return self._examples[from_last, rows]

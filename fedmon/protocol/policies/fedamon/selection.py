"""FEDAMON's choice of model (Algorithms 1 and 3): replay what was received on every predictor in the pool."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np

from fedmon.core.arrays import Bools, Floats
from fedmon.core.kernels import kernel
from fedmon.core.snapshot import State, Stateful
from fedmon.predictors.predictor import Predictor
from fedmon.predictors.running import RunningPredictor
from fedmon.protocol.policies.options import FedamonOptions
from fedmon.protocol.wire.records import BLOCK


class ModelSelector(Stateful):
    """Scores the pool's predictors and selects one, from nothing but what `receive` is told."""

    saved = ("running", "selected", "switches", "readings", "_scored", "_bound", "_losses")

    def __init__(self, pool: Sequence[Predictor], options: FedamonOptions) -> None:
        self.options = options
        self.running = [RunningPredictor(predictor) for predictor in pool]
        self.capacity = max(options.window, *(predictor.window for predictor in pool))
        """D: the most readings in one update."""
        self.selected = self.switches = self.readings = 0
        self._scored = 0
        self._bound = 0.0
        self._losses = np.zeros((len(pool), options.window))

    def receive(self, readings: Floats, elapsed: int, bound: float) -> RunningPredictor:
        """Take an update with the last of the `elapsed` readings since the one before. Return the model.

        `bound` is that of the newest reading. A change of bound forces an update, so the other
        readings had the bound of the update before.
        """
        count = len(readings)
        bounds, never = np.full(count, self._bound), np.zeros(count, np.bool_)
        bounds[-1] = self._bound = bound
        views, spoke = np.empty((len(self.running), count)), np.empty((len(self.running), count), np.bool_)
        for index, member in enumerate(self.running):
            for unseen in range(elapsed - count, 0, -BLOCK):
                member.coast(np.empty(min(unseen, BLOCK)))
            member.run(readings, bounds, never, views[index], spoke[index])
        losses = _score(self._losses, self._scored, readings, bounds, views, spoke, self.options.alpha)
        self._scored += count
        self.readings += elapsed
        best = int(losses.argmin())
        lead = losses[self.selected] - losses[best]
        if self.readings >= self.options.start and lead > self.options.threshold * self.options.window:
            self.selected = best
            self.switches += 1
        return deepcopy(self.running[self.selected])

    def load(self, state: State) -> None:
        super().load(state)
        self._losses = self._losses.reshape(len(self.running), self.options.window)  # Version 1 is flat.


@kernel
def _score(
    losses: Floats, scored: int, readings: Floats, bounds: Floats, views: Floats, spoke: Bools, alpha: float
) -> Floats:
    """Put the new readings' losses in each model's ring, and return the rings' sums.

    The paper's score is 1 - sum / W_score. Sums keep a lead of exactly ξ clear of rounding.
    """
    models, window = losses.shape
    totals = np.zeros(models)
    for model in range(models):
        for row in range(len(readings)):
            error = abs(views[model, row] - readings[row])
            loss = alpha * (error / bounds[row]) if error > 0 else 0.0
            losses[model, (scored + row) % window] = 1 - alpha if spoke[model, row] else loss
        for at in range(window):
            totals[model] += losses[model, at]
    return totals

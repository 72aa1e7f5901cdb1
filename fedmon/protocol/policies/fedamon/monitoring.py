"""Running a predictor on the sender, up to its next message."""

from copy import deepcopy

from fedmon.core.arrays import Bools, Floats
from fedmon.predictors.running import RunningPredictor
from fedmon.protocol.policies.base import Readings

_TRIED_AHEAD = 64


def run_to_message(running: RunningPredictor, readings: Readings, views: Floats, spoke: Bools) -> int:
    """Fill `views` and `spoke` up to the first message at most, and return how many readings that took."""
    values, _, bounds, forced, limits = readings
    if len(limits):
        # A predictor knows only the bound, so a copy runs ahead to find where it would leave the limits.
        values, _, bounds, forced, limits = readings.cut(slice(_TRIED_AHEAD))
        taken = deepcopy(running).run(values, bounds, forced, views, spoke, once=True)
        outside = (views[:taken] < limits[:taken, 0]) | (views[:taken] > limits[:taken, 1])
        values, forced = values[:taken], forced[:taken] | outside
    return running.run(values, bounds, forced, views, spoke, once=True)

"""One-step predictors that both ends of a link run."""

from typing import TYPE_CHECKING

from fedmon.core.lazy import exports

if TYPE_CHECKING:
    from fedmon.predictors.autoregressive import AutoRegressive
    from fedmon.predictors.checks import check_predictor
    from fedmon.predictors.holt import Holt
    from fedmon.predictors.holt_winters import HoltWinters
    from fedmon.predictors.last_value import LastValue
    from fedmon.predictors.least_mean_squares import LeastMeanSquares
    from fedmon.predictors.piecewise_linear import PiecewiseLinear
    from fedmon.predictors.predictor import Predictor

__all__ = [
    "AutoRegressive",
    "Holt",
    "HoltWinters",
    "LastValue",
    "LeastMeanSquares",
    "PiecewiseLinear",
    "Predictor",
    "check_predictor",
]

__getattr__ = exports(
    __name__,
    {
        "AutoRegressive": "fedmon.predictors.autoregressive",
        "Holt": "fedmon.predictors.holt",
        "HoltWinters": "fedmon.predictors.holt_winters",
        "LastValue": "fedmon.predictors.last_value",
        "LeastMeanSquares": "fedmon.predictors.least_mean_squares",
        "PiecewiseLinear": "fedmon.predictors.piecewise_linear",
        "Predictor": "fedmon.predictors.predictor",
        "check_predictor": "fedmon.predictors.checks",
    },
)

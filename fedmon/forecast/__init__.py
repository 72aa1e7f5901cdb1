"""Feature engineering, the regressors, their portable form, and the models that `fedmon forecast` saves."""

from typing import TYPE_CHECKING

from fedmon.core.lazy import exports

if TYPE_CHECKING:
    from fedmon.forecast.saved import ForecastModel
    from fedmon.forecast.training.families import Choice, Family, Range, register_family

__all__ = ["Choice", "Family", "ForecastModel", "Range", "register_family"]

__getattr__ = exports(
    __name__,
    {**dict.fromkeys(__all__, "fedmon.forecast.training.families"), "ForecastModel": "fedmon.forecast.saved"},
)

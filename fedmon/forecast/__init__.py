"""Feature engineering, the regressors, their portable form, and the models that `fedmon forecast` saves."""

from typing import TYPE_CHECKING

from fedmon.lazy import exports

if TYPE_CHECKING:
    from fedmon.forecast.families import Choice, Family, Range, register_family
    from fedmon.forecast.saved import ForecastModel

__all__ = ["Choice", "Family", "ForecastModel", "Range", "register_family"]

__getattr__ = exports(
    __name__, {**dict.fromkeys(__all__, "fedmon.forecast.families"), "ForecastModel": "fedmon.forecast.saved"}
)

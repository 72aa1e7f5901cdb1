"""Feature engineering, the regressors, and their portable form."""

from typing import TYPE_CHECKING

from fedmon.lazy import exports

if TYPE_CHECKING:
    from fedmon.forecast.families import Choice, Family, Range, register_family

__all__ = ["Choice", "Family", "Range", "register_family"]

__getattr__ = exports(__name__, dict.fromkeys(__all__, "fedmon.forecast.families"))

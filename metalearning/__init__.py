"""Meta-features, the meta-model that recommends forecasters from them, and the search that follows."""

from typing import TYPE_CHECKING

from fedmon.lazy import exports

if TYPE_CHECKING:
    from metalearning.features import describe
    from metalearning.fleet import FleetSummary, aggregate, fleet_loss
    from metalearning.summary import ClientSummary

__all__ = ["ClientSummary", "FleetSummary", "aggregate", "describe", "fleet_loss"]

__getattr__ = exports(
    __name__,
    {
        "ClientSummary": "metalearning.summary",
        "FleetSummary": "metalearning.fleet",
        "aggregate": "metalearning.fleet",
        "describe": "metalearning.features",
        "fleet_loss": "metalearning.fleet",
    },
)

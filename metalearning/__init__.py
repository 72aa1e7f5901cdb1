"""Meta-features, the meta-model that recommends forecasters from them, and the search that follows."""

from typing import TYPE_CHECKING

from fedmon.lazy import exports

if TYPE_CHECKING:
    from metalearning.features import describe
    from metalearning.fleet import FleetSummary, aggregate, fleet_loss
    from metalearning.model import MetaModel
    from metalearning.records import Record, read_records, tuning_record
    from metalearning.search import Search
    from metalearning.summary import ClientSummary
    from metalearning.trials import Recommendation, Trial

__all__ = [
    "ClientSummary",
    "FleetSummary",
    "MetaModel",
    "Recommendation",
    "Record",
    "Search",
    "Trial",
    "aggregate",
    "describe",
    "fleet_loss",
    "read_records",
    "tuning_record",
]

__getattr__ = exports(
    __name__,
    {
        "ClientSummary": "metalearning.summary",
        "FleetSummary": "metalearning.fleet",
        "MetaModel": "metalearning.model",
        "Recommendation": "metalearning.trials",
        "Record": "metalearning.records",
        "Search": "metalearning.search",
        "Trial": "metalearning.trials",
        "aggregate": "metalearning.fleet",
        "describe": "metalearning.features",
        "fleet_loss": "metalearning.fleet",
        "read_records": "metalearning.records",
        "tuning_record": "metalearning.records",
    },
)

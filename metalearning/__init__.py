"""Meta-features, the meta-model that recommends forecasters from them, and the search that follows."""

from typing import TYPE_CHECKING

from fedmon.core.lazy import exports

if TYPE_CHECKING:
    from metalearning.features.fleet import FleetSummary, aggregate, fleet_loss
    from metalearning.features.stream import describe
    from metalearning.features.summary import ClientSummary
    from metalearning.model.meta_model import MetaModel
    from metalearning.model.records import Record, read_records, tuning_record
    from metalearning.search.bayesian import Search
    from metalearning.search.trials import Recommendation, Trial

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
        "ClientSummary": "metalearning.features.summary",
        "FleetSummary": "metalearning.features.fleet",
        "MetaModel": "metalearning.model.meta_model",
        "Recommendation": "metalearning.search.trials",
        "Record": "metalearning.model.records",
        "Search": "metalearning.search.bayesian",
        "Trial": "metalearning.search.trials",
        "aggregate": "metalearning.features.fleet",
        "describe": "metalearning.features.stream",
        "fleet_loss": "metalearning.features.fleet",
        "read_records": "metalearning.model.records",
        "tuning_record": "metalearning.model.records",
    },
)

"""The operator's side: Flower's ServerApp with its strategies, and the live coordinator."""

from typing import TYPE_CHECKING

from fedmon.lazy import exports

if TYPE_CHECKING:
    from server.describing import FeatureStrategy, MetaFeatureStrategy
    from server.federation import Federation, Request
    from server.jobs import run_job, summarise
    from server.local.grid import LocalGrid
    from server.monitoring import MonitorStrategy
    from server.planning import PlanStrategy
    from server.searching import SearchStrategy
    from server.strategy import FleetStrategy
    from server.surveying import SurveyStrategy
    from server.tuning import tune

__all__ = [
    "FeatureStrategy",
    "Federation",
    "FleetStrategy",
    "LocalGrid",
    "MetaFeatureStrategy",
    "MonitorStrategy",
    "PlanStrategy",
    "Request",
    "SearchStrategy",
    "SurveyStrategy",
    "run_job",
    "summarise",
    "tune",
]

__getattr__ = exports(
    __name__,
    {
        "FeatureStrategy": "server.describing",
        "Federation": "server.federation",
        "FleetStrategy": "server.strategy",
        "LocalGrid": "server.local.grid",
        "MetaFeatureStrategy": "server.describing",
        "MonitorStrategy": "server.monitoring",
        "PlanStrategy": "server.planning",
        "Request": "server.federation",
        "SearchStrategy": "server.searching",
        "SurveyStrategy": "server.surveying",
        "run_job": "server.jobs",
        "summarise": "server.jobs",
        "tune": "server.tuning",
    },
)

"""The operator's side: Flower's ServerApp with its strategies, and the live coordinator."""

from typing import TYPE_CHECKING

from fedmon.core.lazy import exports

if TYPE_CHECKING:
    from server.flower.federation import Federation, Request
    from server.flower.grids.local import LocalGrid
    from server.flower.jobs import run_job, summarise
    from server.flower.strategies.base import FleetStrategy
    from server.flower.strategies.describing import FeatureStrategy, MetaFeatureStrategy
    from server.flower.strategies.monitoring import MonitorStrategy
    from server.flower.strategies.planning import PlanStrategy
    from server.flower.strategies.searching import SearchStrategy
    from server.flower.strategies.sweeping import SurveyStrategy
    from server.flower.tuning import tune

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
        "FeatureStrategy": "server.flower.strategies.describing",
        "Federation": "server.flower.federation",
        "FleetStrategy": "server.flower.strategies.base",
        "LocalGrid": "server.flower.grids.local",
        "MetaFeatureStrategy": "server.flower.strategies.describing",
        "MonitorStrategy": "server.flower.strategies.monitoring",
        "PlanStrategy": "server.flower.strategies.planning",
        "Request": "server.flower.federation",
        "SearchStrategy": "server.flower.strategies.searching",
        "SurveyStrategy": "server.flower.strategies.sweeping",
        "run_job": "server.flower.jobs",
        "summarise": "server.flower.jobs",
        "tune": "server.flower.tuning",
    },
)

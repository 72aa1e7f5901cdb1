"""A watcher for each condition that a rule can have."""

from fedmon.detect.rules import Condition
from server.live.alerting.watchers.absence import AbsenceWatcher
from server.live.alerting.watchers.aggregates import AggregateWatcher
from server.live.alerting.watchers.base import Watcher
from server.live.alerting.watchers.events import EventWatcher
from server.live.alerting.watchers.forecasts import ForecastWatcher
from server.live.alerting.watchers.thresholds import ThresholdWatcher

WATCHERS: dict[Condition, type[Watcher]] = {
    "event": EventWatcher,
    "threshold": ThresholdWatcher,
    "absent": AbsenceWatcher,
    "aggregate": AggregateWatcher,
    "forecast": ForecastWatcher,
}

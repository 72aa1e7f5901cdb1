"""What all watchers share."""

import math
from collections.abc import Iterator
from typing import Any, Literal

from fedmon.core.selector import Selector
from fedmon.detect.fleet.scope import Incident
from fedmon.detect.rules import Rule
from server.live.alerting.book import AlertBook
from server.live.core.coordinator import Coordinator
from server.live.core.extension import Change, Update
from server.live.core.stream import LiveStream

Side = Literal["above", "below"]

SCHEMA = "CREATE TABLE IF NOT EXISTS pending (rule TEXT, key TEXT, body, PRIMARY KEY (rule, key));"


class Watcher:
    """Follows one rule, and tells the book its findings. The hooks are those of an `Extension`."""

    def __init__(self, coordinator: Coordinator, book: AlertBook, rule: Rule, is_resumed: bool) -> None:
        """With `is_resumed`, the rule was in force when the coordinator stopped, so its state still holds."""
        self.coordinator, self.fleet, self.book, self.rule = coordinator, coordinator.fleet, book, rule
        self.seconds, self.selector = rule.seconds, Selector.parse(rule.nodes)
        self._database = coordinator.store.database
        self.is_stopped = False
        """The rule may be replaced while `poll` waits, and must then find nothing more."""
        self.start()
        if is_resumed:
            for key, body in self._database.query("SELECT key, body FROM pending WHERE rule = ?", rule.name):
                self.resume(key, body)

    def start(self) -> None:
        """Set up. The book has this rule's findings from before."""

    def resume(self, key: str, body: Any) -> None:
        """Take back what `remember` stored."""

    def on_views(self, update: Update) -> None:
        pass

    def on_stream(self, stream: LiveStream, change: Change) -> None:
        pass

    def on_incident(self, incident: Incident, leads: bool) -> None:
        """Take compared events. Without `leads`, another shard speaks for the fleet's incidents."""

    def maintain(self, now: float) -> None:
        pass

    async def poll(self, now: float) -> None:
        """Do periodic work that has to wait for other shards or threads."""

    def remember(self, key: str, body: Any) -> None:
        """Store something that has not lasted long enough yet, so that a restart does not start it over."""
        self._database.write("REPLACE INTO pending VALUES (?, ?, ?)", self.rule.name, key, body)

    def forget(self, key: str) -> None:
        self._database.write("DELETE FROM pending WHERE (rule, key) = (?, ?)", self.rule.name, key)

    def stop(self) -> None:
        """Forget everything, since the rule is gone."""
        self.is_stopped = True
        self._database.write("DELETE FROM pending WHERE rule = ?", self.rule.name)

    def selects(self, stream: LiveStream) -> bool:
        return self.selector.matches(stream.name, stream.metadata)

    def sides(self) -> Iterator[tuple[Side, float]]:
        """Yield `above` and `below`, each with its threshold, if the rule has it."""
        given: dict[Side, float | None] = {"above": self.rule.above, "below": self.rule.below}
        return ((side, threshold) for side, threshold in given.items() if threshold is not None)

    def allowed_range(self) -> tuple[float, float]:
        """Give the lowest and the highest value that do not break the rule."""
        sides = dict(self.sides())
        return sides.get("below", -math.inf), sides.get("above", math.inf)

    def word_breach(self, value: float) -> str:
        """Say which threshold a value is past."""
        low, high = self.allowed_range()
        breach = f"is above {high:.12g}" if value > high else f"is below {low:.12g}"
        return f"{breach} for {spell_seconds(self.seconds)}" if self.seconds else breach


def spell_seconds(seconds: float) -> str:
    """Spell a duration to two digits or so.

    >>> spell_seconds(30), spell_seconds(300), spell_seconds(20_000)
    ('30 s', '5 min', '5.6 h')
    """
    units = ((86_400, "d"), (3600, "h"), (60, "min"))
    size, unit = next((each for each in units if seconds >= 2 * each[0] or seconds == each[0]), (1, "s"))
    return f"{round(seconds / size, 1 if seconds < 10 * size else 0):g} {unit}"

"""Rules on an aggregate of the whole fleet, which shard 0 watches."""

import time
from typing import Any

from fedmon.core.metadata import labelled_name
from server.live.alerting.findings import WALL_CLOCK, Finding
from server.live.alerting.watchers.base import Watcher
from server.live.core.aggregation import Query


class AggregateWatcher(Watcher):
    """Asks for the aggregate once a second. Its readings have no one time, so `for` is on the wall clock."""

    def start(self) -> None:
        self._since: dict[str, float] = {}

    def resume(self, key: str, body: float) -> None:
        self._since[key] = body

    async def poll(self, now: float) -> None:
        rule = self.rule
        if self.coordinator.options.shard or not len(self.fleet.streams):
            return
        answer = await self.coordinator.aggregate(Query(rule.nodes, by=rule.by, rate=True))
        if self.is_stopped:
            return
        groups = {self._name(group.get("labels", {})): group for group in answer.get("groups", [answer])}
        for name in groups.keys() | self._since.keys() | self.book.of_rule(rule).keys():
            if (group := groups.get(name)) is None and answer["missing_shards"]:
                continue
            if group is None or group["known"]:
                self._judge(name, group and self._find(name, group))
            elif group["complete"]:
                self._judge(name, None)

    def _name(self, labels: dict[str, str]) -> str:
        return f"{self.rule.aggregate}({self.rule.nodes})" + labelled_name("_", labels)[1:]

    def _find(self, name: str, group: dict[str, Any]) -> Finding | None:
        """Give the finding, if a group's aggregate breaks the rule."""
        interval, (floor, ceiling) = group[self.rule.aggregate or ""], self.allowed_range()
        low, value, high = (interval[side] for side in ("low", "value", "high"))
        if value is None or floor <= value <= ceiling:
            return None
        is_bounded = group["complete"] and low is not None and high is not None
        is_certain = is_bounded and (low > ceiling or high < floor)
        if self.rule.certain and not is_certain and name not in self.book.of_rule(self.rule):
            return None
        doubt = f"it may be from {low:.6g} to {high:.6g}" if is_bounded else "some streams are left out"
        text = self.word_breach(value) + ("" if is_certain else f" (not certain: {doubt})")
        host = group.get("labels", {}).get("host", "")
        return Finding(name, host, round(time.time() * 1000), WALL_CLOCK, text, value, is_certain)

    def _judge(self, name: str, finding: Finding | None) -> None:
        if finding is None:
            self.book.clear(self.rule, name, name)
            if self._since.pop(name, None) is not None:
                self.forget(name)
            return
        if name not in self._since:
            self._since[name] = time.time()
            self.remember(name, self._since[name])
        alert = self.book.of_rule(self.rule).get(name)
        is_news = alert is None or alert.findings[name].certain != finding.certain
        if is_news and time.time() - self._since[name] >= self.seconds:
            self.book.add(self.rule, name, finding)

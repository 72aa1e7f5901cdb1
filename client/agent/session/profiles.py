"""Working out what holds for one stream.

Its settings come from the command line, then from the config file's `[[streams]]`, then from an operator's
changes to this stream; the later wins. Its metadata comes from its name, its source and the config file.
"""

import json
from dataclasses import replace
from typing import Any

from client.agent.options import AgentOptions, Profile
from client.agent.storage.journal import JournalEntry, MemberEntry
from fedmon.core.metadata import Metadata
from fedmon.core.selector import Selector
from fedmon.link.messages import Thresholds
from fedmon.link.records import shard_of
from fedmon.link.settings import Changes, StreamSettings, detectors_switched, merged
from fedmon.protocol import NodePlan
from fedmon.protocol.bounds import coded_kind
from fedmon.protocol.config import StreamOverride, overrides_for

Entry = JournalEntry | MemberEntry


class Profiles:
    """Streams that are set up alike share one `Profile`.

    Args:
        defaults: The settings of a stream that has none of its own.
        tuned: The plans that live tuning has made, by their streams' numbers.
    """

    def __init__(self, options: AgentOptions, defaults: StreamSettings, tuned: dict[int, NodePlan]) -> None:
        self._options, self.tuned = options, tuned
        self._thresholds: dict[int, list[tuple[Selector, list[float]]]] = {}
        self.set_defaults(defaults)

    def set_defaults(self, defaults: StreamSettings) -> None:
        self.defaults = defaults
        self._known: dict[object, Profile] = {}

    def set_thresholds(self, shard: int, thresholds: Thresholds) -> None:
        self._thresholds[shard] = [(Selector.parse(text), values) for text, values in thresholds]

    def of(self, member: MemberEntry) -> Profile:
        """Give a member's profile as it was last resolved."""
        if member.profile is None:
            member.profile = self.resolve(member)
        return member.profile

    def resolve(self, entry: Entry) -> Profile:
        metadata, changes = self._configured(entry)
        given = self._given_plan(entry)
        span, thresholds = given.value_range if given else None, self._thresholds_of(entry.name, metadata)
        key = json.dumps(changes) if changes else "", metadata.kind, metadata.is_exact, span, thresholds
        if key not in self._known:
            settings = self.defaults.changed(changes)
            # A share means the same after a restart as before: history that has piled up does not change it.
            bound = settings.error_bound.given_range(span, kind := coded_kind(metadata))
            self._known[key] = Profile(metadata.kind, kind, bound, settings.detect, thresholds)
        return self._known[key]

    def announcement(self, entry: Entry) -> tuple[dict[str, Any], Changes]:
        """Give what a coordinator is told: how a stream's metadata and its settings differ from the usual."""
        if not self._options.overrides:
            return entry.metadata, entry.changes
        metadata, changes = self._configured(entry)
        return metadata.differences(entry.name), changes

    def metadata(self, entry: Entry) -> Metadata:
        return self._configured(entry)[0]

    def plan(self, entry: Entry) -> NodePlan | None:
        return self.tuned.get(entry.number) or self._given_plan(entry)

    def _given_plan(self, entry: Entry) -> NodePlan | None:
        return self._options.plan.nodes.get(entry.name) if self._options.plan else None

    def _configured(self, entry: Entry) -> tuple[Metadata, Changes]:
        metadata = Metadata.of(entry.name, **entry.metadata)
        if not self._options.overrides:
            return metadata, entry.changes
        override = overrides_for(self._options.overrides, entry.name, self._with_host(metadata))
        return override.described(metadata), merged(self._changes_by(override), entry.changes)

    def _changes_by(self, override: StreamOverride) -> Changes:
        changes: Changes = {}
        if (bound := override.bound(usual := self.defaults.error_bound)) != usual:
            share = f"{bound.of_reading * 100:.15g}%"
            changes = {"error": str(bound), "error_window": bound.window or 0, "relative_error": share}
        if override.detect is not None:
            detect = override.detect
            changes["detect"] = detectors_switched(detect) if isinstance(detect, bool) else detect
        return changes

    def _thresholds_of(self, name: str, metadata: Metadata) -> tuple[float, ...]:
        if not (rules := self._thresholds.get(shard_of(name, self._options.shards))):
            return ()
        metadata = self._with_host(metadata)
        return tuple(
            sorted({each for chosen, values in rules if chosen.matches(name, metadata) for each in values})
        )

    def _with_host(self, metadata: Metadata) -> Metadata:
        return metadata if metadata.host else replace(metadata, host=self._options.label)

"""Finding new streams their groups.

Streams are taken to be read together if their first readings share a time: with each other, or with a tick
of a group from the same source. That tells apart the targets behind one Prometheus, with no hint from it.
A few that share a time with no group join the one of their job and instance, since the rest of their scrape
may be on its way. Each shard has groups of its own, so a stream's shard never depends on its company.
"""

from collections import defaultdict
from collections.abc import Mapping

from client.agent.batch import UNDATED
from client.agent.groups.group import AgentGroup
from client.agent.groups.manager import Groups
from client.agent.options import Source
from client.agent.session.context import Context
from fedmon.core.metadata import Metadata
from fedmon.link.groups import MAX_MEMBERS

_FEW = 8
"""Fewer streams than this are not worth a frame of their own."""
_MOST_UNRELATED = 64
"""Streams with times of their own leave most of a group's table empty, so such a group is kept small."""


def choose_groups(
    groups: Groups,
    context: Context,
    key: str,
    source: Source,
    first_times: Mapping[str, int],
    companions: Mapping[tuple[int, int], AgentGroup],
    takes_loners: bool,
) -> dict[str, AgentGroup]:
    """Choose a group for each new stream that should have one, and make those that are needed.

    Args:
        key: Names the source.
        first_times: For each new stream, the time of its first reading.
        companions: By a time and a shard, a group that has a reading of that time in the same batch.
        takes_loners: Whether a stream that is read with no other gets a group too.
    """
    alike = [group for group in groups if group.is_of(key, source)]
    by_time = {(time, group.state.shard): group for group in alike for time in _latest_times(group)}
    by_time |= companions
    shared = {time for time, _ in by_time}
    cohorts: dict[int, list[str]] = defaultdict(list)
    for name, time in first_times.items():
        cohorts[time].append(name)
    chosen, sizes = {}, {group: len(group.numbers) for group in [*alike, *companions.values()]}
    for time, names in cohorts.items():
        if len(names) == 1 and time not in shared and not takes_loners:
            continue
        for name in names:
            if not (shard := context.shard_of(name)).takes_groups:
                continue
            group = by_time.get((time, shard.number))
            if group is None and len(names) < _FEW:
                group = _related(sizes, shard.number, _target(name), time == UNDATED or takes_loners)
            if group is None or sizes[group] >= MAX_MEMBERS:
                group = groups.create(key, source, shard.number, _target(name))
            chosen[name] = by_time[time, shard.number] = group
            sizes[group] = sizes.get(group, 0) + 1
    return chosen


def _latest_times(group: AgentGroup) -> set[int]:
    return {*group.recent_times, *group.assembler.waiting.times.tolist()}


def _related(sizes: Mapping[AgentGroup, int], shard: int, target: str, mixes: bool) -> AgentGroup | None:
    """Find the newest group of this target. With `mixes`, streams of no target share one too."""
    for group in reversed(list(sizes)):
        if (group.state.shard, group.state.target) == (shard, target):
            return group if target or (mixes and sizes[group] < _MOST_UNRELATED) else None
    return None


def _target(name: str) -> str:
    metadata = Metadata.of(name)
    return f"{metadata.label('job')}/{instance}" if (instance := metadata.label("instance")) else ""

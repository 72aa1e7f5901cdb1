"""Whole streams under `compact`: from bounds as a user states them, and plans, to groups in wire.bin."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fedmon.core.errors import InputError, warn
from fedmon.core.stream import Stream
from fedmon.protocol.bounds import ErrorBound, coded_kind, value_range
from fedmon.protocol.bounds.resolving import explain_range
from fedmon.protocol.bounds.tracker import BoundTracker
from fedmon.protocol.bounds.wild import wild_warning
from fedmon.protocol.decoder import MAX_READINGS
from fedmon.protocol.plan import NodePlan, Plan
from fedmon.protocol.policies.compact.file import FileMember, encode_group
from fedmon.protocol.policies.compact.table import align, form_groups
from fedmon.protocol.policies.registry import check_policy
from fedmon.protocol.wire.file import pack_wire

Bound = ErrorBound | float | str


def encode_compact(
    streams: Sequence[Stream],
    error_bound: Bound | Mapping[str, Bound] = 0.0,
    plan: Plan | None = None,
    max_delay: int = 0,
    *,
    histories: Sequence[Stream] = (),
) -> bytes:
    """Make the wire.bin of streams under the policy `compact`, which `decode_wire` reads.

    Args:
        streams: Those that have mostly the same times are coded as one group.
        error_bound: ε, as for `Encoder`: one for all, or one for each stream's name.
        plan: What tuning learned of the streams.
        max_delay: For how many ticks a correction may be held back.
        histories: Earlier readings of the streams with the same names. None of them is sent.
    """
    check_policy("compact", max_delay)
    past = {history.name: history for history in histories}
    members = []
    for stream in streams:
        if len(stream.times) != len(stream) or (stream.times[1:] < stream.times[:-1]).any():
            raise InputError(f"{stream.name}: each reading needs one time, and times must not decrease")
        if isinstance(error_bound, Mapping) and stream.name not in error_bound:
            raise InputError(f"{stream.name}: the stream has no error bound")
        own = error_bound[stream.name] if isinstance(error_bound, Mapping) else error_bound
        node = plan.for_node(stream.name) if plan else NodePlan()
        history = past.get(stream.name, stream[:0])
        bound = settled_bound(stream, ErrorBound.parse(own), node, history)
        members.append(member_of(stream, bound, node, history))
    return pack_wire(encode_group(group, max_delay) for group in grouped(members))


def settled_bound(stream: Stream, bound: ErrorBound, plan: NodePlan, history: Stream) -> ErrorBound:
    """Take a share of the history's range, or else of the plan's, as `Encoder` does."""
    kind, span = coded_kind(stream.described), value_range(history.values) or plan.value_range
    explain_range(stream.name, bound, history.values, span, kind)
    return bound.given_range(span, kind)


def member_of(stream: Stream, bound: ErrorBound, plan: NodePlan, history: Stream) -> FileMember:
    """Work out the bound in force at each reading, from one that `settled_bound` gave."""
    if not bound.relative:
        return FileMember(stream, bound.amount, bound.of_reading, plan=plan, first_row=len(history))
    tracker = BoundTracker(replace(bound, of_reading=0.0), coded_kind(stream.described))
    bounds = tracker.bounds(np.concatenate((history.values, stream.values)))[len(history) :]
    if wild := tracker.take_wild():
        warn(wild_warning(stream.name, wild))
    return FileMember(stream, bounds, bound.of_reading, plan=plan, first_row=len(history))


def grouped(members: Sequence[FileMember]) -> Iterator[Sequence[FileMember]]:
    """Sort members into groups, none of them larger than a decoder takes at once."""
    for places in form_groups([member.stream for member in members]):
        group = [members[place] for place in places]
        most = max(MAX_READINGS // max(len(align([member.stream for member in group])[0]), 1), 1)
        yield from (group[start : start + most] for start in range(0, len(group), most))

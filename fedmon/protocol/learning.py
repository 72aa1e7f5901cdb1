"""A node's plan from its own history, with no search."""

from collections.abc import Sequence

from fedmon.protocol.bounds import ErrorBound, value_range
from fedmon.protocol.encoder import Encoder
from fedmon.protocol.plan import NodePlan
from fedmon.series.stream import Stream


def learn_plan(
    history: Stream, error_bound: ErrorBound | float | str, periods: Sequence[float] = ()
) -> NodePlan:
    """What can be learned without a regressor. `periods` are the fleet's, in readings."""
    return NodePlan(value_range(history.values), tuple(round(period) for period in periods))


def count_messages(
    stream: Stream,
    error_bound: ErrorBound | float | str,
    plan: NodePlan | None = None,
    policy: str = "auto",
    *,
    history: Stream | None = None,
) -> int:
    """How many messages an `Encoder` sends for `stream`."""
    encoder = Encoder("", stream.clock, error_bound, plan, policy, history=history)
    encoder.feed(stream.values, stream.times)
    return encoder.traffic.messages

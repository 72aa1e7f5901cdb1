"""What a policy is: a `Sender` on the node, and the `Receiver` that mirrors it on the server.

A policy deals only in *updates*: lists of signed 64-bit integers ("words"), at most one list for
a reading. Small words are short on the wire. The header, times, gaps, bounds, heartbeats and
checksums are the encoder's and the decoder's business, and the same for every policy.

Neither end may depend on how readings are cut into calls.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.stream import Clock
from fedmon.protocol.plan import NodePlan

State = dict[str, Any]
"""JSON values, `bytes` and further such dicts."""


class Readings(NamedTuple):
    """Consecutive readings, as a sender gets them."""

    values: Floats
    """NaN in a gap, where a sender must stay silent."""
    times: Ints
    bounds: Floats
    forced: Bools
    """Where a sender must speak: the first reading, the first after a gap, and where the bound changes."""

    def cut(self, rows: slice) -> "Readings":
        return Readings(self.values[rows], self.times[rows], self.bounds[rows], self.forced[rows])


class Updates(NamedTuple):
    """What a sender has decided for the oldest readings that were still undecided."""

    sizes: Ints
    """For each reading, the number of words in its update; 0 for silence."""
    words: Ints
    views: Floats
    """For each reading, what the receiver will show, to the bit. Ignored in gaps."""

    @classmethod
    def none(cls) -> "Updates":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


@dataclass(frozen=True)
class Setup:
    """What a sender is made from."""

    clock: Clock
    plan: NodePlan
    max_delay: int = 0
    predictors: Sequence[Any] = ()
    """The user's own predictors."""


class Sender(ABC):
    """The node's end of a policy."""

    codec: int
    """Names, in the stream's header, the receiver that reads this sender's updates."""
    replies: int = 0
    """Messages that the server would have sent to the node."""

    @abstractmethod
    def feed(self, readings: Readings) -> Updates:
        """Decide these readings; or, with a delay, all but the last `max_delay` at most."""

    @abstractmethod
    def wins(self) -> dict[str, int]:
        """For each model's name, the readings that it has predicted."""

    @abstractmethod
    def save(self) -> State: ...

    @abstractmethod
    def load(self, state: State) -> None:
        """Take up what `save` gave, on a sender just made from the same `Setup`."""

    def settle(self) -> Updates:
        """Decide every reading that is held back."""
        return Updates.none()

    def warm_up(self, history: Readings) -> None:  # noqa: B027
        """Learn from readings that came before the stream, and that the receiver never sees."""

    def set_plan(self, plan: NodePlan) -> None:  # noqa: B027
        """Take up a new plan. The receiver hears of it only through updates."""

    def reselect(self) -> None:  # noqa: B027
        """The stream has shifted, so what was learned about the models counts for less."""


class Receiver(ABC):
    """The server's end of a policy. It is made from the stream's `Clock` and the user's predictors."""

    policy: str
    guaranteed: bool = True
    """False if the policy keeps the bound only with some confidence."""
    surprises: Sequence[tuple[int, float]] = ()
    """Earlier readings, by number and value, that the last `feed` delivered too late for the view."""

    def __init__(self, clock: Clock, predictors: Sequence[Any] = ()) -> None:  # noqa: B027
        pass

    @abstractmethod
    def feed(self, sizes: Ints, words: Ints, times: Ints, bounds: Floats) -> Floats:
        """A new array with the view of the next readings. A gap looks like silence here.

        The words may be anything: raise `WireError` for those that no sender makes.
        """

    @property
    @abstractmethod
    def model(self) -> str:
        """The name of the model in use."""

    @abstractmethod
    def save(self) -> State: ...

    @abstractmethod
    def load(self, state: State) -> None: ...

    def peek(self, times: Ints, bounds: Floats) -> Floats:
        """The view if the node stays silent, with no change of state."""
        return deepcopy(self).feed(np.zeros(len(times), np.int64), np.empty(0, np.int64), times, bounds)

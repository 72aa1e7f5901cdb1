"""What a policy is: a `Sender` in the encoder, and the `Receiver` that mirrors it in the decoder.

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
from fedmon.core.metadata import Kind
from fedmon.core.snapshot import Stateful
from fedmon.core.stream import Clock
from fedmon.protocol.bounds.limits import NO_LIMITS
from fedmon.protocol.plan import NodePlan


class Readings(NamedTuple):
    """Consecutive readings, as a sender gets them."""

    values: Floats
    """NaN in a gap, where a sender must stay silent."""
    times: Ints
    bounds: Floats
    forced: Bools
    """Where a sender must speak: the first reading, the first after a gap, a reset, and a new bound."""
    limits: Floats = NO_LIMITS
    """The lowest and the highest view of each reading, which hold beside its bound. `values` lie within."""

    def cut(self, rows: slice) -> "Readings":
        return Readings(*(column[rows] for column in self))  # type: ignore[arg-type]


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
    kind: Kind = "gauge"
    """For a counter, a sender must start no path that falls."""


class Sender(Stateful, ABC):
    """The encoder's end of a policy. It is constructed from a `Setup`."""

    codec: int
    """Names, in the stream's header, the receiver that reads this sender's updates."""
    replies: int = 0
    """Messages that the receiver would have sent back."""

    @abstractmethod
    def feed(self, readings: Readings) -> Updates:
        """Decide which readings need an update, and make those updates.

        Args:
            readings: The next readings, each with its time and bound.

        Returns:
            The decisions for all undecided readings; or, with a delay, for all but the last `max_delay`.
        """

    @abstractmethod
    def wins(self) -> dict[str, int]:
        """Count, for each model's name, the readings that it has predicted."""

    def settle(self) -> Updates:
        """Decide every reading that is held back."""
        return Updates.none()

    def warm_up(self, history: Readings) -> None:
        """Learn from readings that came before the stream, and that the receiver never sees."""

    def set_plan(self, plan: NodePlan) -> None:
        """Take up a new plan. The receiver hears of it only through updates."""

    def reselect(self) -> None:
        """Discount what was learned about the models, since the stream has shifted."""


class Receiver(Stateful, ABC):
    """The decoder's end of a policy. It is constructed from a `Clock` and the user's predictors."""

    policy: str
    guaranteed: bool = True
    """False if the policy keeps the bound only with some confidence."""
    surprises: Sequence[tuple[int, float]] = ()
    """Earlier readings, by number and value, that the last `feed` delivered too late for the view."""

    def __init__(self, clock: Clock, predictors: Sequence[Any] = ()) -> None:
        pass

    @abstractmethod
    def feed(self, sizes: Ints, words: Ints, times: Ints, bounds: Floats) -> Floats:
        """Apply the updates of the next readings.

        Args:
            sizes: For each reading, the number of words in its update; 0 for silence, and in a gap.
            words: The updates, one after another. They may be anything.
            times: For each reading, its time on the stream's clock.
            bounds: For each reading, the bound in force.

        Returns:
            A new array with the view of each reading.

        Raises:
            WireError: The words are not what any sender makes.
        """

    @property
    @abstractmethod
    def model(self) -> str:
        """The name of the model in use."""

    def peek(self, times: Ints, bounds: Floats) -> Floats:
        """Predict the view if the sender stays silent, with no change of state."""
        return deepcopy(self).feed(np.zeros(len(times), np.int64), np.empty(0, np.int64), times, bounds)

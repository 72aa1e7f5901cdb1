"""The base of fedmon's strategies: one for each phase of a job."""

from abc import abstractmethod
from collections.abc import Iterable
from itertools import count
from logging import INFO
from typing import Generic, Self

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord
from flwr.common import log
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy

from fedmon.job.messages import Json
from server.flower.federation import Federation, Request
from server.flower.replies import Answer


class FleetStrategy(Strategy, Generic[Answer]):
    """A Flower strategy that asks streams, not nodes, and is handed only the answers that are sound.

    A subclass writes `configure_round`, `read_answer` and `aggregate_round`, and keeps its result in
    attributes. Flower's `start` drives it for a set number of rounds; `run` drives it to its end.
    """

    stage = "Working"
    """What the progress bar and the list of those left out call this phase."""

    def __init__(self, federation: Federation) -> None:
        self.federation = federation
        self.options = federation.options
        self._request: Request | None = None

    @abstractmethod
    def configure_round(self, server_round: int) -> Request | None:
        """What to ask in this round, counted from 1; or None when the phase is over."""

    @abstractmethod
    def read_answer(self, name: str, answer: Json) -> Answer:
        """Check and convert one stream's answer. A `ValueError`, `KeyError` or the like leaves it out."""

    @abstractmethod
    def aggregate_round(self, server_round: int, answers: dict[str, Answer]) -> None:
        """Use the round's answers. They are by stream, in an order that the nodes have no part in."""

    def progress(self, rounds_done: int) -> tuple[int, int]:
        """The steps done and the steps in all. By default: one round, counted in streams."""
        total = len(self._request.streams) if self._request else 0
        return (total if rounds_done else 0), total

    def run(self) -> Self:
        """Run the rounds, with the time-outs and retries of `Federation.deliver`."""
        for server_round in count(1):
            request = self.configure_round(server_round)
            if request is None:
                break
            messages = self._address(request)
            if server_round == 1:
                self.federation.on_progress(self.stage, *self.progress(0))
            self.aggregate_train(server_round, self.federation.deliver(messages))
        return self

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        return self._address(self.configure_round(server_round))

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        if self._request is None:
            return None, None
        answers = self.federation.collect(replies, self.read_answer, self.stage)
        self.aggregate_round(server_round, answers)
        self.federation.on_progress(self.stage, *self.progress(server_round))
        return None, MetricRecord({"clients": len(answers)})

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Nothing: a second exchange in every round would double the round trips."""
        return []

    def aggregate_evaluate(self, server_round: int, replies: Iterable[Message]) -> MetricRecord | None:
        return None

    def summary(self) -> None:
        log(INFO, "\t└──> %s, on %d streams", self.stage, len(self.federation.streams))

    def _address(self, request: Request | None) -> list[Message]:
        self._request = request
        return [] if request is None else self.federation.address(request)

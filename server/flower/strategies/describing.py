"""The phases before the search: the fleet's meta-features, and the choice of features."""

from collections.abc import Sequence

from fedmon.forecast.training.selection import select_features
from fedmon.job.messages import Json
from fedmon.models.features import FeatureSpec
from metalearning import ClientSummary, FleetSummary, aggregate
from server.flower.federation import Federation, Request
from server.flower.replies import amount
from server.flower.strategies.base import FleetStrategy


class MetaFeatureStrategy(FleetStrategy[ClientSummary]):
    """One round: each of `streams` describes its history, and the server aggregates."""

    stage = "Describing"

    def __init__(self, federation: Federation, streams: Sequence[str]) -> None:
        super().__init__(federation)
        self.streams = streams
        self.clients: dict[str, ClientSummary] = {}
        self.fleet: FleetSummary | None = None
        """None if no stream answered."""

    def configure_round(self, server_round: int) -> Request | None:
        return Request("query.describe", self.streams) if server_round == 1 and self.streams else None

    def read_answer(self, name: str, answer: Json) -> ClientSummary:
        summary, history = ClientSummary.from_json(answer), self.federation.rows[name].history
        if summary.readings > history:  # This is its weight in the fleet's features and in the search.
            raise ValueError(f"it describes {summary.readings:,} readings, and its history has {history:,}")
        return summary

    def aggregate_round(self, server_round: int, answers: dict[str, ClientSummary]) -> None:
        self.clients = answers
        self.fleet = aggregate(list(answers.values())) if answers else None


class FeatureStrategy(FleetStrategy[dict[str, float]]):
    """One round: each of `streams` weighs the features of `spec`, which then keeps those that matter."""

    stage = "Choosing features"

    def __init__(self, federation: Federation, streams: Sequence[str], spec: FeatureSpec) -> None:
        super().__init__(federation)
        self.streams = streams
        self.spec = spec

    def configure_round(self, server_round: int) -> Request | None:
        if server_round > 1:
            return None
        return Request("train.importances", self.streams, {"spec": self.spec.to_json()})

    def read_answer(self, name: str, answer: Json) -> dict[str, float]:
        shares = {feature: amount(share) for feature, share in answer.items()}
        if not shares.keys() <= self.spec.features.keys() or max(shares.values(), default=0) > 1:
            raise ValueError("these are not shares of the features that it was asked about")
        return shares

    def aggregate_round(self, server_round: int, answers: dict[str, dict[str, float]]) -> None:
        self.spec = select_features(self.spec, list(answers.values()))

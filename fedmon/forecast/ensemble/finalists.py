"""After the search: fit the finalists, make global models of them, and blend for each client.

Every model comes in *versions*: one for each validation fold, fitted on the rows before it, and a last
one fitted on the whole history. So a global model is validated on rows that this client never gave it.
"""

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.stream import Stream
from fedmon.forecast.ensemble.blending import Evidence, gather_evidence
from fedmon.forecast.ensemble.forecaster import BlendMember, Forecaster
from fedmon.forecast.folds import FOLDS, forward_folds
from fedmon.forecast.model_format import GlobalModel
from fedmon.forecast.training.examples import calm_weights
from fedmon.forecast.training.families import Candidate
from fedmon.forecast.training.trainer import Trainer
from fedmon.models.features import FeatureSpec
from fedmon.models.portable import PortableModel
from fedmon.models.regressors import Regressor, average
from fedmon.series.gaps import last_values

VERSIONS = FOLDS + 1

_MOST_MERGED_NODES = 8000


@dataclass(frozen=True)
class FittedFleet:
    """The finalists, and the fleet's global regressors for them."""

    spec: FeatureSpec
    candidates: Sequence[Candidate]
    regressors: Sequence[Sequence[Regressor | None]] = ()
    """By `[finalist][version]`. Empty until the clients have fitted their own."""
    first_number: int = 0
    """The number, in model.json, of the first finalist's global model."""
    digest: int = 0
    """Tells one request's fleet from another's."""

    @property
    def models(self) -> list[GlobalModel | None]:
        """Each finalist's global model, from all the rows that the clients fitted."""
        pairs = zip(self.candidates, self.regressors, strict=True)
        return [
            GlobalModel(each.family, self.spec.columns, row[-1]) if row[-1] else None for each, row in pairs
        ]

    def to_json(self) -> dict[str, Any]:
        """Convert to plain data. It is one text, so that a node's many streams parse it only once."""
        regressors = [[each and each.to_json() for each in row] for row in self.regressors]
        candidates = [candidate.to_json() for candidate in self.candidates]
        return {"fleet": json.dumps([self.spec.to_json(), candidates, regressors, self.first_number])}

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> "FittedFleet":
        """Read what `to_json` made."""
        return _read_fleet(data["fleet"])


@lru_cache(maxsize=2)
def _read_fleet(text: str) -> FittedFleet:
    spec, candidates, regressors, first_number = json.loads(text)
    return FittedFleet(
        FeatureSpec.from_json(spec),
        [Candidate.from_json(each) for each in candidates],
        [[each and Regressor.from_json(each) for each in row] for row in regressors],
        int(first_number),
        zlib.crc32(text.encode()),
    )


def fit_versions(trainer: Trainer, candidate: Candidate) -> list[PortableModel]:
    """Fit a client's versions of one finalist."""
    starts = [fold.start for fold in forward_folds(trainer.history)]
    return [trainer.fit(candidate, rows) for rows in (*starts, None)]


def global_regressor(regressors: Sequence[Regressor], sizes: Sequence[float]) -> Regressor | None:
    """Merge two or more clients' regressors. Merged trees add up, so the largest clients' come first."""
    if len(regressors) < 2:
        return None
    taken, nodes = [], 0
    for client in sorted(range(len(regressors)), key=lambda client: -sizes[client]):
        if nodes < _MOST_MERGED_NODES:
            taken.append(client)
            nodes += sum(map(len, regressors[client].trees))
    return average([regressors[client] for client in taken], [sizes[client] for client in taken])


class Finalists:
    """One client's members: for each finalist its own model, then the global one in this client's frame."""

    def __init__(self, history: Stream, own: Sequence[Sequence[PortableModel]], fleet: FittedFleet) -> None:
        """`own` is by `[finalist][version]`."""
        self._history, self._folds = history, forward_folds(history)
        self._versions: list[list[BlendMember]] = [[] for _ in range(VERSIONS)]
        for number, (models, regressors) in enumerate(
            zip(own, fleet.regressors, strict=True), fleet.first_number
        ):
            for members, model, regressor in zip(self._versions, models, regressors, strict=True):
                adopted = (
                    replace(model, regressor=regressor) if model.fitted and regressor else PortableModel()
                )
                members += [BlendMember(0.0, model.pruned()), BlendMember(0.0, adopted, number)]

    @np.errstate(all="ignore")
    def evidence(self) -> Evidence | None:
        """Sum up what the folds say of the members. None where they are too short or constant."""
        history, last = self._history, last_values(self._history.values)
        rows = np.concatenate([fold.rows for fold in self._folds])
        scales = [
            member.model.frame.scale
            for members in self._versions[:-1]
            for member in members
            if member.model.fitted
        ]
        if not (len(rows) and scales):
            return None
        scale = scales[-1]
        predicted = [
            np.column_stack([member.model.predict(history, fold.rows) for member in members])
            for fold, members in zip(self._folds, self._versions, strict=False)
        ]
        steps, moves = (history.values - last) / scale, (np.vstack(predicted) - last[rows, None]) / scale
        return gather_evidence(steps[rows], moves, calm_weights(steps, rows))

    def forecaster(self, weights: Floats, version: int = -1) -> Forecaster:
        """Blend the members, by default in the versions that were fitted on the whole history."""
        weighted = zip(weights.tolist(), self._versions[version], strict=True)
        return Forecaster(tuple(each._replace(weight=w) for w, each in weighted if w and each.model.fitted))

    def unseen_versions(self, weights: Floats) -> list[tuple[int, Forecaster]]:
        """Blend each fold's versions, and pair them with the first row that they have not seen."""
        return [(fold.start, self.forecaster(weights, version)) for version, fold in enumerate(self._folds)]

"""The meta-model: from a fleet's meta-features to three families, and settings to start from.

A random forest learns each family's regret from the records. Two fleets are near if they often fall
into the same leaf, so a new fleet gets a weight for every record. Those weights choose the families,
and rank the records' best settings.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any, Self

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.convert import from_plain
from fedmon.core.errors import InputError
from fedmon.core.files import dump_document, parse_document, read_bytes
from fedmon.forecast.training.families import Candidate
from metalearning.features.fleet import (
    FEATURE_NAMES,
    FEATURES_VERSION,
    check_feature_names,
    check_features_version,
    read_features,
)
from metalearning.model.forest import Forest
from metalearning.model.gains import GainModel
from metalearning.model.records import OBJECTIVES, Objective, Record, StoredSettings, check_objective
from metalearning.model.regret import RegretTable, choose, tempered
from metalearning.search.trials import Recommendation

MODEL_FILE = "meta-model.json"
SHIPPED_MODEL = Path(__file__).parents[1] / MODEL_FILE

_KIND, _VERSION = "meta-model", 2
_STARTS_PER_FAMILY = 3
_UNTRIED = -1
_WELL_KNOWN = 0.5
"""A family that fewer than this share of the records tried is never ruled out."""


@dataclass(frozen=True, eq=False)
class _Adviser:
    """The model of one objective. Its tables have a row for each record."""

    families: tuple[str, ...]
    forest: Forest
    features: Floats
    regrets: Floats
    candidates: tuple[Candidate, ...]
    best: Ints
    """Each family's best settings, as a place in `candidates`, or `_UNTRIED`."""
    gain: GainModel | None

    @classmethod
    def train(cls, table: RegretTable, objective: Objective, seed: int) -> Self:
        places: dict[Candidate, int] = {}
        best = np.full(table.regrets.shape, _UNTRIED)
        for row, record in enumerate(table.records):
            for candidate, _ in record.best[objective]:
                best[row, table.families.index(candidate.family)] = places.setdefault(candidate, len(places))
        forest = Forest.grow(table.features, tempered(table.regrets), seed)
        gain = GainModel.train(table.records, objective, seed)
        return cls(table.families, forest, table.features, table.regrets, tuple(places), best, gain)

    def recommend(self, features: Floats) -> Recommendation:
        weights = self.forest.nearness(features[None], self.features)[0]
        chosen = choose(weights, self.regrets)
        turns = zip_longest(*(self._starts(column, weights) for column in chosen))
        well_known = np.flatnonzero((self.best != _UNTRIED).mean(axis=0) >= _WELL_KNOWN)
        return Recommendation(
            tuple(self.families[column] for column in chosen),
            tuple(start for turn in turns for start in turn if start),
            tuple(self.families[column] for column in well_known if column not in chosen),
            self.gain.predict(features) if self.gain else None,
        )

    def _starts(self, column: int, weights: Floats) -> list[Candidate]:
        """The family's best settings on the nearest records, above all on those where it did well."""
        merits = weights / (1 + (self.regrets < self.regrets[:, [column]]).sum(axis=1))
        votes: dict[int, float] = defaultdict(float)
        for place, merit in zip(self.best[:, column].tolist(), merits.tolist(), strict=True):
            if place != _UNTRIED and merit > 0:
                votes[place] += merit
        ranked = sorted(votes, key=lambda place: -votes[place])
        return [self.candidates[place] for place in ranked[:_STARTS_PER_FAMILY]]

    def to_json(self) -> dict[str, Any]:
        return {
            "families": list(self.families),
            "trees": self.forest.to_json(),
            "features": self.features.tolist(),
            "regrets": self.regrets.tolist(),
            "candidates": [candidate.to_json() for candidate in self.candidates],
            "best": self.best.tolist(),
            "gain": self.gain and self.gain.to_json(),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        families = tuple(map(str, data["families"]))
        candidates = tuple(
            Candidate(str(one["family"]), from_plain(StoredSettings, one["settings"], "a candidate"))
            for one in data["candidates"]
        )
        features, regrets = np.array(data["features"], np.float64), np.array(data["regrets"], np.float64)
        best, shape = np.array(data["best"], np.int64), (len(features), len(families))
        if (
            not families
            or features.shape[1:] != (len(FEATURE_NAMES),)
            or {regrets.shape, best.shape} != {shape}
        ):
            raise ValueError("its tables do not match each other in size")
        if not np.isfinite(features).all() or not ((regrets >= 0) & (regrets <= 1)).all():
            raise ValueError("a meta-feature or a regret is out of range")
        if not ((best >= _UNTRIED) & (best < len(candidates))).all():
            raise ValueError("a record points at settings that are not there")
        forest = Forest.from_json(data["trees"], len(FEATURE_NAMES))
        gain = GainModel.from_json(data["gain"]) if data.get("gain") else None
        return cls(families, forest, features, regrets, candidates, best, gain)


class MetaModel:
    """Recommends families for each objective. Only training it needs scikit-learn."""

    def __init__(self, advisers: Mapping[Objective, _Adviser], source: object = "the meta-model") -> None:
        self._advisers, self._source = advisers, source

    @classmethod
    def load(cls, path: Path | str | None = None) -> Self:
        """The model in a file, or in a folder's meta-model.json; by default, the one that fedmon ships."""
        file = Path(path or SHIPPED_MODEL)
        file = file / MODEL_FILE if file.is_dir() else file
        with parse_document(read_bytes(file), _KIND, _VERSION, file) as document:
            check_features_version(document["features_version"])
            check_feature_names(document["features"])
            if tuple(document["features"]) != FEATURE_NAMES:
                raise InputError("made for other meta-features: they are in another order")
            parts = document["objectives"].items()
            return cls({check_objective(name): _Adviser.from_json(part) for name, part in parts}, file)

    @classmethod
    def train(cls, records: Sequence[Record], seed: int = 0) -> Self:
        """Learn each objective that the records compare families on. Their order does not matter."""
        tables = {objective: RegretTable.of(records, objective) for objective in OBJECTIVES}
        advisers = {
            name: _Adviser.train(table, name, seed) for name, table in tables.items() if table.records
        }
        if not advisers:
            raise InputError("there is nothing to learn from: no record compares two or more families")
        return cls(advisers)

    @property
    def objectives(self) -> tuple[Objective, ...]:
        """The objectives that it has learned."""
        return tuple(self._advisers)

    def recommend(self, features: Mapping[str, float], objective: str) -> Recommendation:
        """Where to search, for a `FleetSummary`'s features and one of `objectives`."""
        adviser = self._advisers.get(check_objective(objective))
        if adviser is None:
            raise InputError(f"{self._source}: it was trained on no record with the objective {objective}")
        return adviser.recommend(np.array(list(read_features(features).values())))

    def to_bytes(self) -> bytes:
        """The content of a file that `load` reads."""
        body = {
            "features_version": FEATURES_VERSION,
            "features": list(FEATURE_NAMES),
            "objectives": {objective: adviser.to_json() for objective, adviser in self._advisers.items()},
        }
        return dump_document(_KIND, _VERSION, body)

"""The knowledge base's records: a fleet's meta-features, and each family's best trial on it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from fedmon.core.convert import FINITE, between, from_plain, rounded
from fedmon.core.errors import InputError
from fedmon.core.files import dump_document, parse_document, read_bytes
from fedmon.forecast.training.families import Candidate
from metalearning.features.fleet import FEATURES_VERSION, check_features_version, read_features
from metalearning.search.trials import Trial

Objective = Literal["accuracy", "messages", "bytes"]
OBJECTIVES: tuple[Objective, ...] = get_args(Objective)

RECORDS_FILE = "records.jsonl"
_KIND, _VERSION = "record", 2

StoredSettings = dict[str, str | bool | int | Annotated[float, FINITE]]
"""A candidate's settings in a file. Its family need not be registered here."""


@dataclass(frozen=True)
class _StoredTrial:
    loss: Annotated[float, between(0, 1e300)]
    settings: StoredSettings


@dataclass(frozen=True)
class Record:
    """What one fleet taught. It holds no readings."""

    name: str
    source: str
    """Records of one source are related, so cross-validation keeps them together."""
    credit: str
    features: Mapping[str, float]
    best: Mapping[Objective, tuple[Trial, ...]]
    """For each objective, the best trial of each family."""
    fingerprint: str = ""
    """Tells the builder whether the data has changed since."""
    gains: Mapping[Objective, Annotated[float, between(0, 1)]] = field(default_factory=dict)
    """The share of the messages or bytes that the search saved in validation, where that was measured."""

    def to_line(self) -> bytes:
        """Write one line of a records file."""
        body = {
            "name": self.name,
            "source": self.source,
            "credit": self.credit,
            "fingerprint": self.fingerprint,
            "gains": dict(self.gains),
        }
        return dump_document(_KIND, _VERSION, body | _findings(self.features, self.best))

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Read the content of a line."""
        check_features_version(data["features_version"])
        stored = from_plain(dict[str, dict[str, _StoredTrial]], data["best"], "a trial")
        best = {
            check_objective(objective): tuple(
                Trial(Candidate(family, trial.settings), trial.loss) for family, trial in trials.items()
            )
            for objective, trials in stored.items()
        }
        labels = from_plain(cls, {**data, "features": {}, "best": {}}, "a record")
        return replace(labels, features=read_features(data["features"]), best=best)


def check_objective(objective: str) -> Objective:
    """Return `objective`, if it is one."""
    for known in OBJECTIVES:
        if objective == known:
            return known
    raise InputError(f"the objective must be one of {', '.join(OBJECTIVES)}, not {objective!r}")


def best_of_each_family(trials: Iterable[Trial]) -> tuple[Trial, ...]:
    """Keep each family's best trial, the earliest of equals. A family that only failed is left out."""
    best: dict[str, Trial] = {}
    for candidate, loss in sorted(trials, key=lambda trial: trial.loss):
        if math.isfinite(loss):
            best.setdefault(candidate.family, Trial(candidate, rounded(loss, 5)))
    return tuple(best[family] for family in sorted(best))


def tuning_record(objective: str, features: Mapping[str, float], trials: Iterable[Trial]) -> dict[str, Any]:
    """What a run's report holds under "tuning", so that the run can be added to a knowledge base."""
    return _findings(features, {check_objective(objective): best_of_each_family(trials)})


def read_records(path: Path) -> list[Record]:
    """Read the records in a file, or in a folder's records.jsonl."""
    file = path / RECORDS_FILE if path.is_dir() else path
    return parse_records(read_bytes(file), file)


def parse_records(content: bytes, source: object) -> list[Record]:
    """Read the lines of a records file. Errors name `source` and the line."""
    records = []
    for place, line in enumerate(content.splitlines(), 1):
        if line.strip():
            with parse_document(line, _KIND, _VERSION, f"{source}, line {place}") as document:
                records.append(Record.from_json(document))
    return records


def _findings(features: Mapping[str, float], best: Mapping[Objective, Iterable[Trial]]) -> dict[str, Any]:
    return {
        "features_version": FEATURES_VERSION,
        "features": dict(features),
        "best": {
            objective: {one.family: {"loss": loss, "settings": dict(one.settings)} for one, loss in trials}
            for objective, trials in best.items()
        },
    }

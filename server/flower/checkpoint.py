"""The state of a search, and the file from which it resumes."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from fedmon.core.convert import from_plain, to_plain
from fedmon.core.files import dump_document, parse_document, read_bytes, write_whole
from fedmon.forecast.training.families import Candidate
from fedmon.job.options import JobOptions
from fedmon.models.features import FeatureSpec
from metalearning import ClientSummary

VERSION = 1

_OPTIONS_OF_A_LOSS = ("job", "error", "error-window", "history", "holdout", "seed")


@dataclass(frozen=True)
class StreamTrials:
    """One stream's part in a search."""

    digest: str
    """Changes when the stream or the options do, and so when its losses no longer hold."""
    size: int
    losses: tuple[float, ...] = ()
    """One for each candidate; infinite where it could not be fitted."""

    @classmethod
    def begin(cls, summary: ClientSummary, options: JobOptions) -> Self:
        """Make a stream's column, with no losses yet."""
        config = options.to_config()
        settings: list[object] = [config[key] for key in _OPTIONS_OF_A_LOSS]
        # These count only where they are set, so that a checkpoint from before they existed still resumes.
        settings += [[key, config[key]] for key in ("relative-error", "overrides") if config[key]]
        settings += ["bytes"] if options.objective == "bytes" else []
        facts = json.dumps([summary.to_json(), settings])
        return cls(hashlib.sha256(facts.encode()).hexdigest()[:16], summary.readings)


@dataclass(frozen=True)
class Checkpoint:
    """Every candidate so far, with its loss on every stream that is still in the search."""

    spec: FeatureSpec
    columns: Mapping[str, StreamTrials]
    candidates: tuple[Candidate, ...] = ()

    def extended(self, candidates: Iterable[Candidate], losses: Mapping[str, Iterable[float]]) -> Self:
        """Add a round's trials. A stream without losses drops out, earlier trials included, so that all
        candidates are always compared on the same streams."""
        columns = {
            name: replace(column, losses=(*column.losses, *losses[name]))
            for name, column in self.columns.items()
            if name in losses
        }
        return replace(self, columns=columns, candidates=(*self.candidates, *candidates))

    def on(self, present: Mapping[str, StreamTrials]) -> Self | None:
        """Cut to the streams that are `present`; or None if it was made for other data or options."""
        columns = {name: column for name, column in self.columns.items() if name in present}
        if not columns or any(column.digest != present[name].digest for name, column in columns.items()):
            return None
        return replace(self, columns=columns)

    def save(self, path: Path) -> None:
        """Write the file. JSON has no infinity, so a failed fit's loss is null."""
        streams = {
            name: vars(column) | {"losses": [loss if loss < math.inf else None for loss in column.losses]}
            for name, column in self.columns.items()
        }
        body = {"spec": self.spec, "candidates": self.candidates, "streams": streams}
        write_whole(path, dump_document("checkpoint", VERSION, to_plain(body)))

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read what `save` wrote."""
        with parse_document(read_bytes(path), "checkpoint", VERSION, path) as document:
            columns = {
                name: stream | {"losses": [math.inf if loss is None else loss for loss in stream["losses"]]}
                for name, stream in document["streams"].items()
            }
            state = from_plain(cls, document | {"columns": columns}, "the checkpoint")
            if any(len(column.losses) != len(state.candidates) for column in state.columns.values()):
                raise ValueError(f"each stream needs {len(state.candidates)} losses, one for each candidate")
            return state

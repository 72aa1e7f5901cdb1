"""What a handler works on: one stream, the job's options, and a memory that lasts between rounds."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from flwr.app import ConfigRecord, RecordDict

from client.permissions import Permissions
from fedmon.core.ordering import stream_seed
from fedmon.core.stream import Stream
from fedmon.forecast.calendar import place
from fedmon.forecast.opening_hours import OpeningHours
from fedmon.job.messages import Json
from fedmon.job.options import JobOptions
from fedmon.protocol.bounds import ErrorBound, coded_kind
from fedmon.protocol.config import overrides_for
from fedmon.series.amounts import count_rows
from fedmon.series.grid import split_history

MEMORY = "fedmon.memory."


@dataclass(frozen=True, eq=False)
class Client:
    """One stream on a node: a client, in the words of federated learning. A node may hold many."""

    stream: Stream
    """The rows as they were read."""
    options: JobOptions
    state: RecordDict
    """The node's `context.state`."""
    permissions: Permissions = field(default_factory=Permissions)
    """What the node allows. The job has been checked against it; a handler checks what it sends."""

    @property
    def seed(self) -> int:
        """The job's seed, made this stream's own."""
        return stream_seed(self.stream.name, self.options.seed)

    @cached_property
    def error_bound(self) -> ErrorBound:
        """The job's bound, or this stream's own where an override sets one."""
        override = overrides_for(self.options.stream_overrides, self.stream.name, self.stream.metadata)
        return override.bound(self.options.error_bound)

    @property
    def typical_bound(self) -> float:
        """One absolute ε that stands for `error_bound` on the history."""
        return self.error_bound.typical(self.history.values, coded_kind(self.stream.described))

    @property
    def history(self) -> Stream:
        """The rows that tuning may see, on the stream's time grid."""
        return self._parts[0]

    @property
    def rest(self) -> Stream:
        """The rows after the history: those to monitor, or the holdout of a forecast."""
        return self._parts[1]

    @cached_property
    def hours(self) -> OpeningHours | None:
        """The stream's opening hours, if it has any. A forecast job uses them in place of a grid."""
        return OpeningHours.find(self.stream)

    @cached_property
    def _parts(self) -> tuple[Stream, Stream]:
        rows = len(self.stream)
        if self.options.job == "forecast":
            placed, places = place(self.stream, self.hours)
            held_out = count_rows(self.options.holdout, rows, round_up=True)
            cut = int(places[rows - held_out]) if held_out else len(placed)
            return placed[:cut], placed[cut:]
        return split_history(self.stream, rows if self.options.job == "tune" else self.options.history)

    def remember(self, key: str, value: Any) -> None:
        """Keep bytes, or anything that JSON can hold, for later rounds."""
        record = self.state.config_records.setdefault(MEMORY + key, ConfigRecord())
        record[ascii(self.stream.name)] = value if isinstance(value, bytes) else json.dumps(value)

    def recall(self, key: str) -> Any:
        """Return what `remember` kept, or None. A SuperNode forgets everything when it restarts."""
        kept: Any = self.state.config_records.get(MEMORY + key, ConfigRecord()).get(ascii(self.stream.name))
        return json.loads(kept) if isinstance(kept, str) else kept


Handler = Callable[[Client, Json], Json]
"""Answers one request for one stream. Request and answer are JSON objects, with finite numbers only."""

"""The sending end of a stream: readings in, bytes out."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fedmon.core.arrays import Floats, Ints
from fedmon.core.convert import check_value, to_plain
from fedmon.core.errors import FedmonError, InputError, warn
from fedmon.core.metadata import Kind, Metadata
from fedmon.core.snapshot import dump_snapshot, load_attributes, parse_snapshot, save_attributes
from fedmon.core.stream import Clock, Stream
from fedmon.protocol.bounds import ErrorBound, coded_kind, value_range
from fedmon.protocol.bounds.limits import Limiter
from fedmon.protocol.bounds.resolving import explain_range
from fedmon.protocol.bounds.tracker import BoundTracker
from fedmon.protocol.bounds.wild import wild_warning
from fedmon.protocol.plan import NodePlan
from fedmon.protocol.policies.base import Readings, Setup, Updates
from fedmon.protocol.policies.deadband import new_baseline, run_baseline
from fedmon.protocol.policies.registry import make_sender
from fedmon.protocol.snapshot_v1 import upgrade_encoder
from fedmon.protocol.wire.header import Header, write_header
from fedmon.protocol.wire.records import BLOCK, new_cursor, write_check, write_records

_MAX_UNSENT = 4096
_STEPS = Clock()
_SETUP = ("name", "clock", "error_bound", "policy", "max_delay", "kind")
"""The constructor's arguments that a snapshot keeps."""
_COUNTS = ("_readings", "_messages", "_bytes", "_crc", "_last_time")
_BOUNDS = ("_tracker", "_limiter")
_SAVED = (*_COUNTS, "closed", "_range", "_unsent", "_cursor", "_baseline", "_undecided", "_sender", *_BOUNDS)


@dataclass(frozen=True)
class Traffic:
    """What an encoder has done so far."""

    readings: int
    """Gaps included."""
    messages: int
    """Readings at which the sender spoke: the sum of the view's `sent`."""
    deadband_messages: int
    """What a plain deadband would have sent, to the same bounds."""
    bytes: int
    wins: dict[str, int]
    """For each model, the readings that it predicted."""
    replies: int
    """Messages from the receiver back to the sender. Only the policy `fedamon` has any."""


class Encoder:
    """Turns one stream's readings into the bytes from which a `Decoder` rebuilds them within a bound.

    Args:
        name: The stream's name, which the wire carries.
        clock: What its times mean.
        error_bound: ε. A share is taken of the range in `history`, else of that in `plan`, else of recent
            readings; on a counter, of its recent increase.
        plan: What tuning learned of the stream.
        policy: `auto`, `deadband`, `fedamon` or `admin`, with any options.
        max_delay: How many readings `auto` may hold back.
        history: Earlier readings to learn from. None of them is sent.
        predictors: The user's own, for `auto` or `fedamon` to try.
        kind: A `counter`'s view falls only where it does, and a `state` is exact. By default the name tells.
        thresholds: Values that the view never crosses unless the reading does.
    """

    def __init__(
        self,
        name: str,
        clock: Clock = _STEPS,
        error_bound: ErrorBound | float | str = 0.0,
        plan: NodePlan | None = None,
        policy: str = "auto",
        max_delay: int = 0,
        *,
        history: Stream | None = None,
        predictors: Sequence[Any] = (),
        kind: Kind | None = None,
        thresholds: Iterable[float] = (),
    ) -> None:
        self.name, self.clock, self.policy, self.max_delay = name, clock, policy, max_delay
        self.plan = plan or NodePlan()
        self.kind: Kind = coded_kind(Metadata.of(name)) if kind is None else check_value(Kind, kind, "kind")
        self.closed = False
        self._label = name or (history.name if history is not None else "") or "a stream"
        self._sender = make_sender(policy, Setup(clock, self.plan, max_delay, predictors, self.kind))
        self._cursor = new_cursor(clock.spacing)
        self._baseline = new_baseline()
        self._undecided = (np.empty(0), np.empty(0, np.int64), np.empty(0))
        self._readings = self._messages = self._bytes = self._crc = 0
        self._last_time: int | None = None
        self._warned = False
        # Times and checks wait in here for the next message, so that they cost none of their own.
        self._unsent = bytearray()
        self._ready = 0
        self._append(write_header(Header(name, clock, self._sender.codec, max_delay)))

        past = np.empty(0) if history is None else self._as_values(history.values)
        self._range = value_range(past) or self.plan.value_range
        explain_range(self._label, ErrorBound.parse(error_bound), past, self._range, self.kind)
        self.error_bound = ErrorBound.parse(error_bound).given_range(self._range, self.kind)
        self._tracker = BoundTracker(self.error_bound, self.kind)
        self._limiter = Limiter(self.kind == "counter")
        self._limiter.set_thresholds(thresholds)
        if history is not None and len(past):
            self._sender.warm_up(self._prepare(past, np.array(history.times, np.int64), new_baseline()))
            self._limiter.start_over()

    @property
    def traffic(self) -> Traffic:
        baseline = int(self._baseline[0]["messages"])
        wins = {model: readings for model, readings in self._sender.wins().items() if readings}
        return Traffic(self._readings, self._messages, baseline, self._bytes, wins, self._sender.replies)

    @property
    def bound(self) -> float:
        """The absolute bound in force at the last reading; NaN before the first."""
        return float(self._baseline[0]["bound"])

    def feed(self, values: ArrayLike, times: ArrayLike | None = None) -> bytes:
        """Take one reading or many, and return what to send now, which is often nothing.

        NaN is a gap. Times are integers on the encoder's clock that never decrease; without them,
        readings follow one another on the grid. Batching does not change the bytes.
        """
        self._check_open()
        values = self._as_values(values)
        times = self._as_times(times, len(values))
        for start in range(0, len(values), BLOCK):
            block, block_times = values[start : start + BLOCK], times[start : start + BLOCK]
            readings = self._prepare(block, block_times, self._baseline)
            self._write(self._sender.feed(readings), block, block_times, readings.bounds)
            self._readings += len(block)
            self._last_time = int(block_times[-1])
        return self._take(self._ready if len(self._unsent) < _MAX_UNSENT else len(self._unsent))

    def flush(self) -> bytes:
        """Make a heartbeat, which confirms the view up to the last reading and carries a checksum.

        Empty if nothing has happened since the last one.
        """
        self._check_open()
        if not self._unsent and self._readings == self._cursor[0]["checked"]:
            return b""
        return self._confirm(last=False)

    def close(self) -> bytes:
        """End the stream, and return its last bytes."""
        if self.closed:
            return b""
        self.closed = True
        return self._confirm(last=True)

    def set_error_bound(self, error_bound: ErrorBound | float | str) -> None:
        """Work to another bound from the next reading on. The wire says where it starts."""
        self.error_bound = ErrorBound.parse(error_bound).given_range(self._range, self.kind)
        self._tracker.change(self.error_bound)

    def set_thresholds(self, thresholds: Iterable[float]) -> None:
        """From the next reading on, keep the view on the reading's side of each: above, on or below it."""
        self._limiter.set_thresholds(thresholds)

    def set_plan(self, plan: NodePlan) -> None:
        """Take up a new plan. The bound stays as it is."""
        self._sender.set_plan(plan)
        self.plan = plan

    def reselect(self) -> None:
        """Choose the model afresh, as after a shift in the stream."""
        self._sender.reselect()

    def snapshot(self) -> bytes:
        """Save all of the state, for `restore`. It holds recent readings, so keep it where they are."""
        setup = {name: to_plain(getattr(self, name)) for name in _SETUP}
        return dump_snapshot(
            "encoder", {**setup, "plan": self.plan.to_json(), **save_attributes(self, _SAVED)}
        )

    @classmethod
    def restore(cls, snapshot: bytes, *, predictors: Sequence[Any] = ()) -> Self:
        """Make an encoder that carries on with the very bytes that the saved one would have made."""
        with parse_snapshot("encoder", snapshot, upgrade_encoder) as state:
            setup = {name: state[name] for name in _SETUP if name in state}
            setup |= {"clock": Clock(**state["clock"]), "error_bound": ErrorBound(**state["error_bound"])}
            self = cls(**setup, plan=NodePlan.from_json(state["plan"]), predictors=predictors)
            load_attributes(self, _SAVED, state)
            return self

    def _check_open(self) -> None:
        if self.closed:
            raise FedmonError(f"{self.name}: the encoder is closed")

    def _as_values(self, given: ArrayLike) -> Floats:
        try:
            values = np.array(given, np.float64, ndmin=1)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{self.name}: readings must be numbers: {error}") from None
        if values.ndim != 1:
            raise InputError(f"{self.name}: readings must be one column, but have the shape {values.shape}")
        infinite = np.isinf(values)
        if infinite.any():
            values[infinite] = np.nan
            if not self._warned:
                warn(f"{self.name}: infinite readings are sent as gaps")
            self._warned = True
        return values

    def _as_times(self, given: ArrayLike | None, count: int) -> Ints:
        if given is None:
            stride = self.clock.spacing or 1
            first = 0 if self._last_time is None else self._last_time + stride
            return first + stride * np.arange(count, dtype=np.int64)
        times = np.array(given, ndmin=1)
        if times.shape != (count,) or (count and times.dtype.kind not in "iu"):
            raise InputError(f"{self.name}: each reading needs one time, as an integer on the stream's clock")
        times = times.astype(np.int64, copy=False)
        late = count and self._last_time is not None and times[0] < self._last_time
        if late or (count > 1 and (times[1:] < times[:-1]).any()):
            raise InputError(f"{self.name}: times must not decrease")
        return times

    def _prepare(self, values: Floats, times: Ints, baseline: np.ndarray) -> Readings:
        """Work out what the sender has to keep to at each reading."""
        bounds = self._tracker.bounds(values)
        if wild := self._tracker.take_wild():
            warn(wild_warning(self._label, wild))
        forced = run_baseline(baseline, values, bounds)
        values, limits = self._limiter.limit(values, bounds, forced)
        return Readings(values, times, bounds, forced, limits)

    def _write(self, updates: Updates, *fed: np.ndarray) -> None:
        """Write the records of the decided readings, and keep the others' values, times and bounds."""
        if not fed:
            fed = self._undecided
        elif len(self._undecided[0]):
            fed = tuple(np.concatenate(pair) for pair in zip(self._undecided, fed, strict=True))
        values, times, bounds = fed
        sizes, words, views = updates
        now = self._cursor[0]
        while len(sizes):
            room = BLOCK - int(now["readings"] - now["checked"])
            count = min(room, len(sizes))
            out, messages, spoken = write_records(
                self._cursor, values, times, bounds, sizes[:count], words, views
            )
            if messages:
                self._messages += messages
                self._ready = len(self._unsent) + spoken
            self._append(out.tobytes())
            if count == room:
                self._append(write_check(self._cursor, self._crc, last=False))
                words = words[sizes[:count].sum() :]
            values, times, bounds = values[count:], times[count:], bounds[count:]
            sizes, views = sizes[count:], views[count:]
        self._undecided = (values.copy(), times.copy(), bounds.copy())

    def _confirm(self, last: bool) -> bytes:
        self._write(self._sender.settle())
        self._append(write_check(self._cursor, self._crc, last))
        return self._take(len(self._unsent))

    def _append(self, data: bytes) -> None:
        self._unsent += data
        self._crc = zlib.crc32(data, self._crc)

    def _take(self, count: int) -> bytes:
        data = bytes(self._unsent[:count])
        del self._unsent[:count]
        self._ready = 0
        self._bytes += count
        return data

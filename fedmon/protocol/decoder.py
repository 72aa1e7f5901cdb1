"""The receiving end of a stream: bytes in, the view out."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.errors import WireError
from fedmon.core.snapshot import dump_snapshot, load_attributes, parse_snapshot, save_attributes
from fedmon.core.stream import Clock
from fedmon.protocol.policies.base import Receiver
from fedmon.protocol.policies.registry import make_receiver
from fedmon.protocol.snapshot_v1 import upgrade_decoder
from fedmon.protocol.wire import records
from fedmon.protocol.wire.header import Header, read_header, write_header

MAX_READINGS = 50_000_000
"""The most that one call returns as a single view, which takes 25 bytes a reading."""

_SAVED = ("ended", "_receiver", "_cursor", "_crc", "_failure")


@dataclass(frozen=True, eq=False)
class View:
    """What the receiver knows of consecutive readings: each is within its bound of its value."""

    times: Ints
    values: Floats
    """NaN in a gap."""
    bounds: Floats
    sent: Bools
    """Where the sender spoke."""

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> "View":
        return View(self.times[rows], self.values[rows], self.bounds[rows], self.sent[rows])

    @classmethod
    def join(cls, views: Iterable["View"]) -> "View":
        """Join consecutive views into one."""
        parts = list(views) or [cls(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0, np.bool_))]
        if len(parts) == 1:
            return parts[0]
        columns = zip(*((part.times, part.values, part.bounds, part.sent) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))


class Decoder:
    """Rebuilds one stream's view from an `Encoder`'s bytes, however they are cut into pieces.

    Damage raises `WireError` at the next checksum at the latest, and so does every later call.
    `predictors` are needed only for a stream that was encoded with predictors of the user's own.
    """

    def __init__(self, *, predictors: Sequence[Any] = ()) -> None:
        self.ended = False
        self.surprises: list[tuple[int, float]] = []
        """Under `admin`: the earlier readings, by number and value, that the last bytes delivered late."""
        self._predictors = predictors
        self._header: Header | None = None
        self._receiver: Receiver | None = None
        self._cursor = records.new_cursor(0)
        self._buffer = b""
        self._at = 0
        """Where the unread bytes start. It is kept here, since a caller may act between two `pieces`."""
        self._crc = 0
        self._failure: str | None = None

    @property
    def name(self) -> str | None:
        """The stream's name. It is None until the header has come, as are `clock`, `policy` and `model`."""
        return self._header.name if self._header else None

    @property
    def clock(self) -> Clock | None:
        return self._header.clock if self._header else None

    @property
    def max_delay(self) -> int:
        """How many readings the sender may be holding back. Unless it is 0, `peek` is only a guess."""
        return self._header.max_delay if self._header else 0

    @property
    def policy(self) -> str | None:
        return self._receiver.policy if self._receiver else None

    @property
    def model(self) -> str | None:
        """The name of the model that predicts now."""
        return self._receiver.model if self._receiver else None

    @property
    def guaranteed(self) -> bool:
        """Whether the bound is hard. Otherwise the policy keeps it only with some confidence."""
        return self._receiver is None or self._receiver.guaranteed

    @property
    def readings(self) -> int:
        """How many readings have been decoded, gaps included."""
        return int(self._cursor[0]["readings"])

    def feed(self, data: bytes, limit: int = MAX_READINGS) -> View:
        """Decode the readings that these bytes settle. More than `limit` of them is an error."""
        views = []
        for view in self.pieces(data):
            views.append(view)
            limit -= len(view)
            if limit < 0:
                raise self._fail("these bytes hold more readings than may be decoded at once")
        return View.join(views)

    def pieces(self, data: bytes) -> Iterator[View]:
        """Decode as `feed` does, in views of at most 16,384 readings, each only when it is asked for."""
        if self._failure is not None:
            raise WireError(self._failure)
        self._buffer += data
        self.surprises = []
        return self._decode()

    def finish(self) -> None:
        """Raise `WireError` unless the stream is whole. Call it once no more bytes will come."""
        if self._failure is not None:
            raise WireError(self._failure)
        if not self.ended:
            raise self._fail("the stream is cut off: it has no end mark")

    def peek(self, count: int = 1) -> View:
        """Predict the view of the next readings if the sender stays silent. The decoder does not change."""
        now = self._cursor[0]
        if self._receiver is None or not now["readings"] or self.ended:
            return View.join([])
        stride = int(now["spacing"] or now["stride"])
        times = np.arange(1, count + 1, dtype=np.int64) * stride + now["time"]
        bounds = np.full(count, now["bound"])
        values = np.full(count, np.nan) if now["missing"] else self._receiver.peek(times, bounds)
        return View(times, values, bounds, np.zeros(count, np.bool_))

    def snapshot(self) -> bytes:
        """Save all of the state, for `restore`."""
        state = {"header": self._header and write_header(self._header), "unread": self._buffer[self._at :]}
        return dump_snapshot("decoder", state | save_attributes(self, _SAVED), compress=True)

    @classmethod
    def restore(cls, snapshot: bytes, *, predictors: Sequence[Any] = ()) -> Self:
        """Make a decoder that carries on where the saved one was."""
        self = cls(predictors=predictors)
        with parse_snapshot("decoder", snapshot, upgrade_decoder) as state:
            self._buffer = state["header"] or b""
            self._open()
            load_attributes(self, _SAVED, state)
            self._buffer = state["unread"]
        return self

    def _open(self) -> Receiver | None:
        if (found := read_header(self._buffer)) is not None:
            header, length = found
            self._receiver = make_receiver(header.codec, header.clock, self._predictors)
            self._header, self._cursor = header, records.new_cursor(header.clock.spacing)
            self._crc, self._buffer = zlib.crc32(self._buffer[:length]), self._buffer[length:]
        return self._receiver

    def _decode(self) -> Iterator[View]:
        try:
            receiver = self._receiver or self._open()
            while receiver is not None and self._at < len(self._buffer):
                if self.ended:
                    raise WireError("bytes follow the end of the stream")
                view, checked = self._decode_piece(receiver)
                if len(view):
                    yield view
                if not checked:
                    break
        except WireError as error:
            raise self._fail(str(error)) from None
        finally:
            self._buffer, self._at = self._buffer[self._at :], 0

    def _decode_piece(self, receiver: Receiver) -> tuple[View, bool]:
        """Decode the next whole records, and say whether they end in a check."""
        data, at = memoryview(self._buffer), self._at
        outcome, last, end, check, times, bounds, sent, missing, sizes, words = records.read_records(
            self._cursor, np.frombuffer(data, np.uint8), at
        )
        if outcome == records.DAMAGED:
            raise WireError("a record is damaged")
        values = receiver.feed(sizes, words, times, bounds)
        self.surprises += receiver.surprises
        if not records.finish_view(self._cursor, values, bounds, missing):
            raise WireError("a value or a bound is damaged")
        if outcome == records.CHECKED:
            expected, ends = records.read_check(check)
            if expected != records.checksum(zlib.crc32(data[at:last], self._crc), self._cursor):
                raise WireError("a checksum does not match: bytes are damaged, or the two ends differ")
            self.ended = ends
        self._crc, self._at = zlib.crc32(data[at:end], self._crc), end
        return View(times, values, bounds, sent), outcome == records.CHECKED

    def _fail(self, cause: str) -> WireError:
        place = "" if self.name is None else f"stream {self.name!r}, by reading {self.readings:,}: "
        self._failure = place + cause
        return WireError(self._failure)

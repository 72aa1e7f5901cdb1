"""An agent's way to one coordinator: records gather in an outbox, become frames, and wait in a spool."""

import math
from dataclasses import dataclass, field

from fedmon.link.messages import Ack, Want
from fedmon.link.records import Found, Lost, Record, pack, unpack
from fedmon.link.sender import Sender

_LONGEST_RETRY_SECONDS = 30.0


@dataclass
class _Retry:
    frame: int
    """The stream was opened anew in this frame or a later one."""
    not_before: float
    pause: float


@dataclass
class Lane:
    sender: Sender
    obeyed: int = 0
    outbox: list[Record] = field(default_factory=list)
    last_ack: Ack | None = None
    """With only those of its wants that the agent can meet."""
    _retries: dict[int, _Retry] = field(default_factory=dict)

    @property
    def is_delivered(self) -> bool:
        """A `Welcome` is not enough: only an `Ack` says that the coordinator could use every frame."""
        ack = self.last_ack
        return not self.outbox and ack is not None and ack.stored == self.sender.spool.last and not ack.wants

    def seal(self, now: float) -> None:
        for payload in pack(self.outbox):
            self.sender.spool.add(payload, now)
        self.outbox.clear()

    def start_over(self, stored: int, now: float) -> None:
        """Give up the spooled wire, which the coordinator cannot decode. Events are still of use to it."""
        spool = self.sender.spool
        saved = (spool.get(number)[0] for number in range(spool.released + 1, spool.saved + 1))
        events = [
            record for frame in saved for record in unpack(frame) if isinstance(record[1], Found | Lost)
        ]
        spool.abandon(stored)
        self.outbox[:] = events
        self.obeyed = 0
        self._retries.clear()
        self.sender.greet(now)

    def is_answered(self, want: Want) -> bool:
        """Whether the stream has been opened anew since the coordinator last tried it."""
        return want.stream in self._retries and want.frame < self._retries[want.stream].frame

    def has_tried(self, stream: int) -> bool:
        return stream in self._retries

    def may_retry(self, stream: int, now: float) -> bool:
        """Says yes ever more seldom, so that a stream which fails every time does not flood the link."""
        last = self._retries.get(stream, _Retry(0, -math.inf, 0.0))
        if now < last.not_before:
            return False
        rested = now - last.not_before > _LONGEST_RETRY_SECONDS
        pause = 0.0 if rested else min(2 * last.pause + 0.25, _LONGEST_RETRY_SECONDS)
        self._retries[stream] = _Retry(self.sender.spool.last + 1, now + pause, pause)
        return True

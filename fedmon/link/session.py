"""The agent's half of a session: which message to send next. No network I/O and no clock.

    down ── connected ──► greeting ── Welcome ──► sending
                             ▲                       │
                             └─ Again, or no answer ─┘

Frames go out in order, a window at a time. The coordinator takes only the next frame that it lacks, so
one cure serves for every fault: say `Hello`, and go on from what the `Welcome` says is stored.

Any frame shows that the agent is well, so a heartbeat goes out only when none has for that long.
"""

import math
import secrets
from collections import deque
from dataclasses import dataclass, replace

from fedmon.link.messages import (
    HEARTBEATS_UNTIL_STALE,
    PREDICTION_DELAY,
    Ack,
    Again,
    AgentFault,
    Flags,
    Frame,
    Hello,
    Message,
    Refusal,
    Welcome,
)
from fedmon.storage.spool import Spool

_WINDOW_BYTES = 512 * 1024
_ASK_BYTES = 16 * 1024
_FRAME_OVERHEAD = 256
"""Counted for each frame on top of its bytes, so that a window holds a bounded number of them."""
_GREETING_SECONDS = 2.0
_LEAST_PATIENCE = 10.0
_PATIENCE_HEARTBEATS = 2
_RESTING_HEARTBEATS = 2.5
"""How long after an acknowledgement the next is asked for. It frees the spool and shows a dead link."""


@dataclass(frozen=True)
class Mismatch:
    """The coordinator's frames are not those that the spool follows: one end has lost its state."""

    stored: int


class AgentSession:
    def __init__(self, spool: Spool, hello: Hello, heartbeat: float) -> None:
        self.spool = spool
        self.heartbeat = heartbeat
        self.welcomed = False
        self._hello = hello
        self._greet_at = math.inf
        self._sent = 0
        self._in_flight: deque[tuple[int, int]] = deque()
        self._flying_bytes = self._unasked_bytes = 0
        self._waiting_since: float | None = None
        self._ask = False
        self._spoke_at = self._ask_after = -math.inf

    def connected(self, now: float) -> None:
        self.greet(now)
        self._waiting_since = None

    def disconnected(self) -> None:
        self.greet(math.inf)
        self._waiting_since = None

    def greet(self, when: float) -> None:
        """Stop sending frames, and start the session again."""
        self.welcomed, self._greet_at = False, when
        self._hello = replace(self._hello, nonce=secrets.randbits(31), void=self.spool.void)

    def ask(self) -> None:
        """Have the next frame acknowledged. If none is waiting, a heartbeat goes out."""
        self._ask = True

    def is_unanswered(self, now: float) -> bool:
        """Whether the coordinator has been silent for so long that the connection is probably dead."""
        patience = max(_PATIENCE_HEARTBEATS * self.heartbeat, _LEAST_PATIENCE)
        return self._waiting_since is not None and now - self._waiting_since > patience

    def receive(self, message: Message | None, now: float) -> Ack | Refusal | Mismatch | None:
        """Take a message from the coordinator. Returns what the agent has to act on."""
        match message:
            case Welcome() if not self.welcomed and message.nonce == self._hello.nonce:
                return self._resume(message)
            case Ack() if self.welcomed and self.spool.released <= message.stored <= self._sent:
                self._acknowledge(message.stored, now)
                if not message.wants and not message.commands:
                    self._ask_after = now + _RESTING_HEARTBEATS * self.heartbeat
                return message
            case Again() if self.welcomed:
                self.greet(now)
            case Refusal():
                self.greet(now + (message.retry or math.inf))
                self._waiting_since = None
                return message
        return None

    def outgoing(self, now: float, trouble: str = "") -> list[Message]:
        messages: list[Message] = []
        if self.welcomed:
            messages += self._frames(now, bool(trouble))
            if (self._ask or now >= self._spoke_at + self.heartbeat) and self._sent == self.spool.saved:
                messages.append(self._heartbeat(now, trouble))
        elif now >= self._greet_at:
            self._greet_at = now + _GREETING_SECONDS
            messages.append(self._hello)
            self._expect_answer(now)
        return messages

    def _resume(self, welcome: Welcome) -> Mismatch | None:
        self._waiting_since = None
        if not self.spool.can_follow(welcome.stored, welcome.checksum):
            return Mismatch(welcome.stored)
        self.spool.release(welcome.stored)
        self.welcomed, self._sent, self._ask = True, welcome.stored, True
        self._in_flight.clear()
        self._flying_bytes = self._unasked_bytes = 0
        return None

    def _acknowledge(self, stored: int, now: float) -> None:
        self.spool.release(stored)
        while self._in_flight and self._in_flight[0][0] <= stored:
            self._flying_bytes -= self._in_flight.popleft()[1]
        self._waiting_since = now if self._flying_bytes > self._unasked_bytes else None

    def _frames(self, now: float, in_trouble: bool) -> list[Frame]:
        frames = []
        while self._sent < self.spool.saved and self._flying_bytes < _WINDOW_BYTES:
            self._sent += 1
            payload, made = self.spool.get(self._sent)
            size = len(payload) + _FRAME_OVERHEAD
            self._in_flight.append((self._sent, size))
            self._flying_bytes += size
            self._unasked_bytes += size
            is_last, flags = self._sent == self.spool.saved, 0
            if not is_last or in_trouble or now - made > PREDICTION_DELAY / 2:
                flags |= Flags.BEHIND
            if now - made > HEARTBEATS_UNTIL_STALE * self.heartbeat:
                flags |= Flags.OLD
            ask = self._ask
            if self._unasked_bytes >= _ASK_BYTES or (ask and not flags) or now >= self._ask_after:
                flags |= Flags.ASK
                self._expect_answer(now)
            if flags & Flags.BEHIND:
                # After a late last frame, only a heartbeat can say that the agent has caught up.
                self._ask = ask or is_last
            frames.append(Frame(self._sent, flags, payload))
            self._spoke_at = now
        return frames

    def _heartbeat(self, now: float, trouble: str) -> Frame | AgentFault:
        flags, self._spoke_at = 0, now
        if self._ask or now >= self._ask_after:
            flags = Flags.ASK
            self._expect_answer(now)
        return AgentFault(trouble) if trouble else Frame(self._sent, flags, b"")

    def _expect_answer(self, now: float) -> None:
        self._ask, self._unasked_bytes, self._ask_after = False, 0, now + self.heartbeat
        if self._waiting_since is None:
            self._waiting_since = now

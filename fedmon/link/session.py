"""The link's state machine: which message an agent sends next. No network I/O and no clock.

Theory of operation
-------------------

A transport may lose, repeat, delay or reorder any message, and either end may be killed at any moment.
The link turns that into exactly-once delivery with two layers, each of which has one cure for every fault.

**Frames.** The agent packs records into numbered frames, and commits each to its spool together with the
readings that it was made from. The coordinator applies only the next frame that it lacks, and acknowledges
only what it has committed. So a frame is always on one disk or the other. The agent's states are:

    state      event                                  next state, and what is done
    ---------  -------------------------------------  ---------------------------------------------------
    DOWN       the transport connects                 GREETING
    GREETING   every 2 s                              `Hello`, with a nonce that marks this attempt
    GREETING   `Welcome` that the spool follows       SENDING, from the frame after the last one stored
    GREETING   `Welcome` that it does not follow      GREETING; see "Lost state" below
    SENDING    a frame is saved, or a heartbeat due   `Frame`s, a window at a time
    SENDING    `Ack`                                  the spool lets go of what is stored
    SENDING    `Again`: a frame went missing          GREETING
    any        `Refusal`                              GREETING after its pause, or the agent stops
    any        no answer, or the transport breaks     DOWN

The coordinator has no state of this kind but the number of the last frame, and whether it has heard `Hello`.

**Streams.** Inside the frames, each stream's encoder and decoder must hold the same state, which checksums
in its wire prove. Encoders are never saved. Whatever goes wrong, the agent *opens the stream anew*: it makes
a new encoder, names the reading (the *row*) at which that starts, and encodes its history from there. The
coordinator passes over rows that it has.

    the agent restarts                 it opens each stream at its last confirmed row
    a checksum fails, or rows lack     the coordinator cuts the view back to the last checksum that held, and
                                       repeats a `ResyncRequest` in each `Ack` until the stream is opened anew
    the stream is not allowed          likewise, with the reason; the agent tries again, ever more seldom

**Groups.** A group is opened anew in the same way, and its rows are ticks. Its members are named again, and
the coordinator passes over each one's readings up to the last time that it has.

**Lost state.** If one end was wiped or restored from a backup, the `Welcome` names a frame that the spool
does not follow. The agent declares all its frames void, and opens every stream at its last row. The
coordinator then asks for the rows that it lacks, as above. The same cures an agent that had sent frames
which never reached its disk, through a power cut or under `--loss-window`.

**Silence.** An encoder says nothing while the view is within its bound, so silence must be told from death.
Any frame shows that the agent is well, and a heartbeat goes out only when none has for that long.
"""

import math
import secrets
from collections import deque
from dataclasses import dataclass

from msgspec.structs import replace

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
_GRACE = 1.05
"""A heartbeat waits a little, since a frame that is due at the same moment makes it needless."""
_GREETING_SECONDS = 2.0
_LEAST_PATIENCE = 10.0
_PATIENCE_HEARTBEATS = 2
_RESTING_HEARTBEATS = 5.5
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

    def is_heartbeat_due(self, now: float) -> bool:
        """Whether a message goes out now even with nothing to say, so that records ride along for free."""
        return self._ask or now >= self._spoke_at + _GRACE * self.heartbeat

    def is_unanswered(self, now: float) -> bool:
        """Whether the coordinator has been silent for so long that the connection is probably dead."""
        patience = max(_PATIENCE_HEARTBEATS * self.heartbeat, _LEAST_PATIENCE)
        return self._waiting_since is not None and now - self._waiting_since > patience

    def receive(self, message: Message | None, now: float) -> Ack | Welcome | Refusal | Mismatch | None:
        """Take a message from the coordinator. Returns what the agent has to act on."""
        match message:
            case Welcome() if not self.welcomed and message.nonce == self._hello.nonce:
                return self._resume(message)
            case Ack() if self.welcomed and self.spool.released <= message.stored <= self._sent:
                self._acknowledge(message.stored, now)
                if not message.resyncs and not message.commands:
                    self._ask_after = now + _RESTING_HEARTBEATS * self.heartbeat
                return message
            case Again() if self.welcomed:
                self.greet(now)
            case Refusal():
                self.greet(now + (message.retry or math.inf))
                self._waiting_since = None
                return message
        return None

    def outgoing(self, now: float, fault: str = "") -> list[Message]:
        messages: list[Message] = []
        if self.welcomed:
            messages += self._frames(now, bool(fault))
            if self.is_heartbeat_due(now) and self._sent == self.spool.saved:
                messages.append(self._heartbeat(now, fault))
        elif now >= self._greet_at:
            self._greet_at = now + _GREETING_SECONDS
            messages.append(self._hello)
            self._expect_answer(now)
        return messages

    def _resume(self, welcome: Welcome) -> Welcome | Mismatch:
        self._waiting_since = None
        if not self.spool.can_follow(welcome.stored, welcome.checksum):
            return Mismatch(welcome.stored)
        self.spool.release(welcome.stored)
        self.welcomed, self._sent, self._ask = True, welcome.stored, True
        self._in_flight.clear()
        self._flying_bytes = self._unasked_bytes = 0
        return welcome

    def _acknowledge(self, stored: int, now: float) -> None:
        self.spool.release(stored)
        while self._in_flight and self._in_flight[0][0] <= stored:
            self._flying_bytes -= self._in_flight.popleft()[1]
        self._waiting_since = now if self._flying_bytes > self._unasked_bytes else None

    def _frames(self, now: float, is_faulty: bool) -> list[Frame]:
        frames = []
        while self._sent < self.spool.saved and self._flying_bytes < _WINDOW_BYTES:
            self._sent += 1
            payload, made = self.spool.get(self._sent)
            size = len(payload) + _FRAME_OVERHEAD
            self._in_flight.append((self._sent, size))
            self._flying_bytes += size
            self._unasked_bytes += size
            is_last, flags = self._sent == self.spool.saved, 0
            if not is_last or is_faulty or now - made > PREDICTION_DELAY / 2:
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

    def _heartbeat(self, now: float, fault: str) -> Frame | AgentFault:
        flags, self._spoke_at = 0, now
        if self._ask or now >= self._ask_after:
            flags = Flags.ASK
            self._expect_answer(now)
        return AgentFault(fault) if fault else Frame(self._sent, flags, b"")

    def _expect_answer(self, now: float) -> None:
        self._ask, self._unasked_bytes, self._ask_after = False, 0, now + self.heartbeat
        if self._waiting_since is None:
            self._waiting_since = now

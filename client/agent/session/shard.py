"""An agent's way to one coordinator: records gather in an outbox, become frames, and wait in a spool."""

from dataclasses import dataclass, field

from client.agent.session.resync import Resync
from fedmon.link.messages import Ack
from fedmon.link.records import DetectedEvent, LostReadings, Record, pack, unpack
from fedmon.link.session import AgentSession


@dataclass
class ShardSession:
    session: AgentSession
    resync: Resync
    obeyed: int = 0
    outbox: list[Record] = field(default_factory=list)
    last_ack: Ack | None = None
    """With only those of its resyncs that the agent can meet."""

    @property
    def is_delivered(self) -> bool:
        """A `Welcome` is not enough: only an `Ack` says that the coordinator could use every frame."""
        ack = self.last_ack
        return (
            not self.outbox and ack is not None and ack.stored == self.session.spool.last and not ack.resyncs
        )

    def seal(self, now: float) -> None:
        for payload in pack(self.outbox):
            self.session.spool.add(payload, now)
        self.outbox.clear()

    def start_over(self, stored: int, now: float) -> None:
        """Give up the spooled wire, which the coordinator cannot decode. Events are still of use to it."""
        spool = self.session.spool
        saved = (spool.get(number)[0] for number in range(spool.released + 1, spool.saved + 1))
        events = [
            record
            for frame in saved
            for record in unpack(frame)
            if isinstance(record[1], DetectedEvent | LostReadings)
        ]
        spool.abandon(stored)
        self.outbox[:] = events
        self.obeyed = 0
        self.resync.forget()
        self.session.greet(now)

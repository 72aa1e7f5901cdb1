"""An agent's way to one coordinator: records gather in an outbox, become frames, and wait in a spool."""

from client.agent.session.resync import Resync
from fedmon.link.messages import GROUPS, Ack, Welcome
from fedmon.link.pieces import Reassembler
from fedmon.link.records import AGENT, DetectedEvent, LostReadings, Record, TrafficCounts, pack, unpack
from fedmon.link.session import AgentSession
from fedmon.storage.database import Database


class ShardSession:
    def __init__(self, number: int, session: AgentSession, resync: Resync, journal: Database) -> None:
        self.number, self.session, self.resync, self._journal = number, session, resync, journal
        self.outbox: list[Record] = []
        self.reassembler = Reassembler()
        self.obeyed: int = journal.fact(f"obeyed {number}", 0)
        self.last_ack: Ack | None = None
        """With only those of its requests that the agent can meet."""
        known = journal.fact(f"takes groups {number}")
        self.takes_groups = known is None or bool(known)
        """Until a coordinator has answered, it is taken to."""
        self.has_met = known is not None or session.spool.released > 0
        """Until it has, no history is let go, since its answer may have every reading coded anew."""
        self.is_recovering = False
        """Its wires were opened anew, and the coordinator has yet to say that it follows them all."""
        self._inherited = session.spool.last
        self._readings = self._deadband = 0

    @property
    def is_delivered(self) -> bool:
        """A `Welcome` is not enough: only an `Ack` says that the coordinator could use every frame."""
        ack, spool = self.last_ack, self.session.spool
        return not self.outbox and ack is not None and ack.stored == spool.last and not ack.resyncs

    @property
    def has_caught_up(self) -> bool:
        """Whether the coordinator is there, and has all that earlier runs spooled."""
        ack = self.last_ack
        return self.session.welcomed and ack is not None and ack.stored >= self._inherited and not ack.resyncs

    def meet(self, welcome: Welcome) -> None:
        """Note what the coordinator can do."""
        self.has_met, self.takes_groups = True, GROUPS in welcome.features
        self._journal.set_fact(f"takes groups {self.number}", self.takes_groups)

    def count(self, readings: int, deadband: int) -> None:
        """Add to the readings taken, and to those that a deadband would have sent."""
        self._readings, self._deadband = self._readings + readings, self._deadband + deadband

    def send_counts(self) -> None:
        if self._readings:
            self.outbox.append((AGENT, TrafficCounts(self._readings, self._deadband)))
            self._readings = self._deadband = 0

    def seal(self, now: float) -> None:
        for payload in pack(self.outbox):
            self.session.spool.add(payload, now)
        self.outbox.clear()

    def start_over(self, stored: int, now: float) -> list[Record]:
        """Give up the spooled wires. Returns the events among them, which are still of use."""
        spool = self.session.spool
        saved = (spool.get(number)[0] for number in range(spool.released + 1, spool.saved + 1))
        records = (record for frame in saved for record in unpack(frame))
        events = [
            each for each in records if isinstance(each[1], DetectedEvent | LostReadings | TrafficCounts)
        ]
        spool.abandon(stored)
        self.outbox.clear()
        self.obeyed, self.last_ack = 0, None
        self.resync.forget()
        self.session.greet(now)
        return events

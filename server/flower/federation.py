"""Who takes part in a job, and who was left out of what, and why."""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from flwr.app import Message, RecordDict
from flwr.serverapp import Grid

from fedmon.core.errors import FedmonError, FedmonWarning
from fedmon.core.ordering import in_order
from fedmon.job.messages import CLIENT_OPTIONS, ROLL_CALL, Json, pack
from fedmon.job.options import JobOptions
from server.flower.dispatcher import Dispatcher, PendingRequest
from server.flower.replies import Answer, RollCallAnswer, read_reply, read_rows

OnProgress = Callable[[str, int, int], None]
"""Called with a stage's name, the steps done and the steps in all."""

_JOINING = "joining"
_MOST_NOTES = 20


@dataclass(frozen=True)
class Request:
    """One round's question."""

    message_type: str
    """Selects the handler: `query.`, `train.` or `evaluate.`, then a name."""
    streams: Sequence[str]
    shared: Mapping[str, Any] = field(default_factory=dict)
    """What every stream's handler is given. It travels once for each node."""
    each: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """What one stream's handler is given besides, by the stream's name."""


class Federation:
    """The streams on a Flower `Grid`. Making one waits for the SuperNodes and asks what they hold."""

    def __init__(self, grid: Grid, options: JobOptions, on_progress: OnProgress | None = None) -> None:
        self.grid = grid
        self.options = options
        self.on_progress: OnProgress = on_progress or (lambda stage, done, total: None)
        self.rows: dict[str, RollCallAnswer] = {}
        """The length of every stream that ever answered the roll call."""
        self.notes: list[str] = []
        self._missed: dict[str, dict[str, str]] = defaultdict(dict)
        self._absent: dict[str, str] = {}
        self._asked: dict[int, Sequence[str]] = {}
        self._failures: dict[str, str] = {}
        self._started: float | None = None
        self._dispatcher = Dispatcher(
            grid, options.timeout, self._content(Request(ROLL_CALL, ()), ()), self._enrol
        )
        self._gather()

    @property
    def streams(self) -> list[str]:
        """The streams that can be asked now, in the order of the outputs."""
        return in_order(self.rows.keys() - self._absent.keys())

    @property
    def left_out(self) -> dict[str, str]:
        """The streams and SuperNodes that missed a part of the job, with the part and the cause."""
        missed = {
            f"SuperNode {node}": {"no answer to the roll call": _JOINING}
            for node in self._dispatcher.unanswered
        }
        missed |= self._missed
        return {
            name: "; ".join(f"{stage}: {reason}" for reason, stage in missed[name].items())
            for name in in_order(missed)
        }

    @property
    def round_trips(self) -> int:
        return self._dispatcher.round_trips

    @property
    def bytes(self) -> int:
        """The size of all messages so far, both ways, as Flower serialises them."""
        return self._dispatcher.bytes

    @property
    def elapsed(self) -> float:
        """Seconds since the roll call."""
        return time.monotonic() - (self._started or 0.0)

    def address(self, request: Request) -> list[Message]:
        """Begin a round: one message for each node that holds any of the request's streams."""
        self._failures = {name: self._absent[name] for name in request.streams if name in self._absent}
        asked = defaultdict(list)
        for name in request.streams:
            if name not in self._absent:
                asked[self._dispatcher.holders[name]].append(name)
        self._asked = dict(asked)
        return [Message(self._content(request, asked[node]), node, request.message_type) for node in asked]

    def deliver(self, messages: Iterable[Message]) -> list[Message]:
        """Send messages and wait for the replies. It retries, and follows streams to a restarted node."""
        pending = [
            PendingRequest(
                message.content, message.metadata.message_type, self._asked[message.metadata.dst_node_id]
            )
            for message in messages
        ]
        if pending:
            self._dispatcher.run(pending)
        self._asked = {}
        for each in pending:
            if each.reply is not None:
                self._asked[each.reply.metadata.src_node_id] = each.streams
            else:
                self._give_up(self._dispatcher.holders[each.streams[0]], each.streams)
        return [each.reply for each in pending if each.reply is not None]

    def collect(
        self, replies: Iterable[Message], read: Callable[[str, Json], Answer], stage: str
    ) -> dict[str, Answer]:
        """End a round: the good answers, in order. Every other stream asked is left out of `stage`."""
        answers: dict[str, Answer] = {}
        failures = {name: "no reply" for names in self._asked.values() for name in names} | self._failures
        warned = set()
        for message in replies:
            reply = read_reply(message, read, self._asked.get(message.metadata.src_node_id, ()))
            answers |= reply.answers
            failures |= reply.failures
            warned.update(reply.warnings)
        for text in in_order(warned)[: max(_MOST_NOTES - len(self.notes), 0)]:
            self.note(text)
        for name in failures.keys() - answers.keys():
            self.leave_out(name, stage, failures[name])
        self.require(len(self.rows) - len(self._absent))
        return {name: answers[name] for name in in_order(answers)}

    def call_roll(self) -> None:
        """Wait until the nodes that have come since the last round have said which streams they hold."""
        self._dispatcher.call_roll()

    def leave_out(self, name: str, stage: str, reason: str) -> None:
        """Record that a stream has no part in a stage."""
        self._missed[name].setdefault(reason, stage.lower())

    def note(self, text: str) -> None:
        """Tell the user, once, that the job went on, but not quite as asked."""
        if text not in self.notes:
            self.notes.append(text)
            warnings.warn(text, FedmonWarning, stacklevel=2)

    def require(self, clients: int) -> None:
        """Stop the job if it is left with fewer clients than `min-clients`."""
        wanted = max(self.options.min_clients, 1)
        if clients < wanted:
            causes = "".join(f"\n  {name}: {why}" for name, why in list(self.left_out.items())[:10])
            raise FedmonError(f"too few clients: the job needs {wanted} and has {clients}{causes}")

    def _gather(self) -> None:
        wanted = max(self.options.supernodes, 1)
        online = self._dispatcher.wait_for_nodes(wanted)
        if online < wanted:
            reason = f"not connected within {self.options.timeout:g} s"
            self.leave_out(f"{wanted - online} of {wanted} SuperNodes", _JOINING, reason)
        self._dispatcher.call_roll()
        self._started = time.monotonic()
        self.require(len(self.streams))

    def _enrol(self, node: int, roll_call: Message) -> None:
        reply = read_reply(roll_call, read_rows, None)
        if reply.error:
            self.leave_out(f"SuperNode {node}", _JOINING, reply.error)
        for text in reply.warnings:
            self.note(text)
        for name, reason in reply.failures.items():
            self.leave_out(name, _JOINING, reason)
        for name, rows in reply.answers.items():
            self._admit(name, rows, node)

    def _admit(self, name: str, rows: RollCallAnswer, node: int) -> None:
        holders, under_way = self._dispatcher.holders, self._started is not None
        if name in holders and holders[name] != node and not (under_way and rows == self.rows[name]):
            reason = "two SuperNodes hold a stream of this name; give each a name in its --node-config"
            self.leave_out(name, _JOINING, reason)
            if not under_way:  # Neither has the better claim, and who replied first must not matter.
                self._absent[name] = reason
            return
        if under_way and name not in holders:
            self.leave_out(name, _JOINING, "it joined late, and missed the rounds before")
        holders[name], self.rows[name] = node, rows
        self._absent.pop(name, None)

    def _give_up(self, node: int, asked: Sequence[str]) -> None:
        """Ask a node nothing more until it reconnects, so that it costs one time-out and no more."""
        waited = f"{self.options.timeout:g} s"
        online = self._dispatcher.is_online(node)
        reason = (
            f"no reply within {waited}" if online else f"its SuperNode left, and was not back in {waited}"
        )
        self._absent |= {name: reason for name, holder in self._dispatcher.holders.items() if holder == node}
        self._failures |= dict.fromkeys(asked, reason)

    def _content(self, request: Request, names: Sequence[str]) -> RecordDict:
        config = self.options.to_config()
        return pack(
            {
                "options": {key: config[key] for key in CLIENT_OPTIONS},
                "shared": dict(request.shared),
                "streams": {name: dict(request.each.get(name, {})) for name in names},
            }
        )

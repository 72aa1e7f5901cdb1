"""Getting messages to streams while SuperNodes come and go.

A job is about streams; nodes only carry them. Every node that appears gets a roll call, and from then
on is sent the messages for the streams that it named. So a node that restarts, under its old id or a
new one, takes its streams up again, and is sent once more whatever it had not answered.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flwr.app import Message, RecordDict
from flwr.common.constant import ErrorCode
from flwr.common.serde import message_to_proto
from flwr.serverapp import Grid

from fedmon.job.messages import ROLL_CALL

_ATTEMPTS = 2
_LONGEST_PAUSE = 0.2
_LOST = (ErrorCode.NODE_UNAVAILABLE, ErrorCode.MESSAGE_UNAVAILABLE, ErrorCode.REPLY_MESSAGE_UNAVAILABLE)


@dataclass(eq=False)
class PendingRequest:
    """A message for the node that holds `streams`, whichever that is by now."""

    content: RecordDict
    message_type: str
    streams: Sequence[str]
    node: int | None = None
    """Where it is in flight, or where `reply` came from."""
    reply: Message | None = None
    attempts: int = 0


class Dispatcher:
    """Delivers requests on a `Grid`. `enrol` reads a node's roll call, and fills in `holders`."""

    def __init__(
        self, grid: Grid, timeout: float, roll_call: RecordDict, enrol: Callable[[int, Message], None]
    ) -> None:
        self.holders: dict[str, int] = {}
        self.round_trips = 0
        self.bytes = 0
        self._grid = grid
        self._timeout = timeout or math.inf
        self._roll_call = roll_call
        self._enrol = enrol
        self._called: set[int] = set()
        self._ready: set[int] = set()
        self._in_flight: dict[str, PendingRequest] = {}

    @property
    def unanswered(self) -> list[int]:
        """The nodes that have yet to answer the roll call."""
        return sorted(self._called - self._ready)

    def wait_for_nodes(self, wanted: int) -> int:
        """Wait until that many nodes are online, or for the time-out. Returns how many are."""
        deadline = time.monotonic() + self._timeout
        while (online := len(list(self._grid.get_node_ids()))) < wanted and time.monotonic() < deadline:
            time.sleep(_LONGEST_PAUSE)
        return online

    def call_roll(self) -> None:
        """Make the first round trip. Later roll calls are not waited for: a newcomer holds nobody up."""
        self._poll([], lambda: not self.unanswered)

    def run(self, requests: Sequence[PendingRequest]) -> None:
        """Make one round trip. Afterwards a request has its `reply`, unless its node timed out."""
        self._poll(requests, lambda: all(request.reply is not None for request in requests))
        self._in_flight = {key: request for key, request in self._in_flight.items() if not request.streams}

    def is_online(self, node: int) -> bool:
        """Whether the node was connected when last looked for."""
        return node in self._called

    def _poll(self, requests: Sequence[PendingRequest], done: Callable[[], bool]) -> None:
        self.round_trips += 1
        deadline, pause = time.monotonic() + self._timeout, 0.001
        while True:
            self._call_newcomers()
            self._dispatch(requests)
            if done() or time.monotonic() > deadline:
                return
            time.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)
            for reply in self._grid.pull_messages(list(self._in_flight)) if self._in_flight else ():
                if self._receive(reply):  # Nodes that queue for one machine are not hanging.
                    deadline = time.monotonic() + self._timeout

    def _call_newcomers(self) -> None:
        online = set(self._grid.get_node_ids())
        self._ready &= online
        for key, request in list(self._in_flight.items()):
            if request.node not in online:
                del self._in_flight[key]
                request.node = None
        newcomers, self._called = online - self._called, online
        self._push([PendingRequest(self._roll_call, ROLL_CALL, (), node) for node in sorted(newcomers)])

    def _dispatch(self, requests: Sequence[PendingRequest]) -> None:
        due = []
        for request in requests:
            holder = self.holders[request.streams[0]]
            if request.reply is None and request.node != holder and holder in self._ready:
                request.node = holder
                due.append(request)
        if due:  # What was in flight to a node that has since been replaced is no longer awaited.
            self._in_flight = {key: request for key, request in self._in_flight.items() if request not in due}
            self._push(due)

    def _push(self, requests: Sequence[PendingRequest]) -> None:
        if not requests:
            return
        messages = [Message(request.content, request.node or 0, request.message_type) for request in requests]
        keys = set(self._grid.push_messages(messages))
        self.bytes += sum(message_to_proto(message).ByteSize() for message in messages)
        # A Grid may drop a message from the ids that it returns, so they cannot be matched by position.
        for request, message in zip(requests, messages, strict=True):
            request.attempts += 1
            if message.metadata.message_id in keys:
                self._in_flight[message.metadata.message_id] = request
            else:
                self._reconnect(request)

    def _receive(self, reply: Message) -> bool:
        """Take a reply in. Returns whether it settled its request."""
        request = self._in_flight.pop(reply.metadata.reply_to_message_id, None)
        if request is None or request.node is None:
            return False
        self.bytes += message_to_proto(reply).ByteSize()
        if reply.has_error() and reply.error.code in _LOST and request.attempts <= _ATTEMPTS:
            self._reconnect(request)
        elif reply.has_error() and request.attempts < _ATTEMPTS:
            self._push([request])
        elif request.streams:
            request.reply = reply
        else:
            self._ready.add(request.node)
            self._enrol(request.node, reply)
        return request.reply is not None or not request.streams

    def _reconnect(self, request: PendingRequest) -> None:
        """Have the node of a lost request called anew, once it is online, and then try again."""
        self._called -= {request.node}
        self._ready -= {request.node}
        request.node = None

"""The process that runs Flower's strategies for a coordinator, on a Grid whose nodes are its agents."""

import time
from base64 import b64decode, b64encode
from collections.abc import Iterable
from queue import SimpleQueue
from typing import Any

from flwr.app import Error, Message, RecordDict
from flwr.common.constant import SUPERLINK_NODE_ID, ErrorCode
from flwr.serverapp import Grid
from flwr.supercore.run import Run

from fedmon.errors import FedmonError
from fedmon.job.options import JobOptions
from fedmon.link.child import Send
from server.federation import Federation
from server.local.worker import adopt_identity, deserialise, serialise
from server.planning import plan_fleet

_RUN_ID = 1
_FIRST_NODE = SUPERLINK_NODE_ID + 1


class LinkGrid(Grid):
    """The coordinator carries each message to its agent, and the reply back."""

    def __init__(self, agents: int, inbox: SimpleQueue[Any], send: Send) -> None:
        adopt_identity(_RUN_ID, SUPERLINK_NODE_ID)
        self._agents, self._inbox, self._send = agents, inbox, send
        self._run = Run.create_empty(_RUN_ID)
        self._sent: dict[str, Message] = {}
        self._replies: dict[str, Message] = {}

    def set_run(self, run: Run) -> None:
        self._run = run

    @property
    def run(self) -> Run:
        return self._run

    def create_message(
        self,
        content: RecordDict,
        message_type: str,
        dst_node_id: int,
        group_id: str,
        ttl: float | None = None,
    ) -> Message:
        return Message(content, dst_node_id, message_type, ttl=ttl, group_id=group_id)

    def get_node_ids(self) -> list[int]:
        return list(range(_FIRST_NODE, _FIRST_NODE + self._agents))

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        keys = []
        for message in messages:
            text = b64encode(serialise(message)).decode()
            keys.append(key := message.metadata.message_id)
            self._sent[key] = message
            self._send({"task": key, "agent": message.metadata.dst_node_id - _FIRST_NODE, "message": text})
        return keys

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        while not self._inbox.empty():
            answer = self._inbox.get()
            self._replies[answer["task"]] = _reply(self._sent.pop(answer["task"]), answer)
        return [self._replies.pop(key) for key in message_ids if key in self._replies]

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> list[Message]:
        keys, started = self.push_messages(messages), time.monotonic()
        replies: list[Message] = []
        while len(replies) < len(keys) and (timeout is None or time.monotonic() - started < timeout):
            time.sleep(0.01)
            replies += self.pull_messages(keys)
        return replies


def run(inbox: SimpleQueue[Any], send: Send) -> None:
    """First comes the job, and then the agents' replies. The last that is sent is the plans, or a failure."""
    job = inbox.get()
    # Each agent puts its streams' own bounds in place of this one.
    options = JobOptions(job="tune", error="1%", **job["options"])
    try:
        grid = LinkGrid(job["agents"], inbox, send)
        federation = Federation(grid, options, lambda stage, *steps: send({"stage": stage, "steps": steps}))
        nodes = plan_fleet(federation).plan.nodes
    except FedmonError as error:
        send({"failure": str(error)})
    else:
        plans = {name: plan.to_json() for name, plan in nodes.items()}
        send({"plans": plans, "left_out": federation.left_out, "notes": federation.notes})


def _reply(message: Message, answer: dict[str, Any]) -> Message:
    """Made anew from the content, so that no agent can speak in another's name."""
    failure = answer["failure"]
    if not failure:
        try:
            reply = deserialise(b64decode(answer["reply"]))
            return Message(reply.error if reply.has_error() else reply.content, reply_to=message)
        except Exception:
            failure = "its reply is not a Flower message"
    return Message(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, failure), reply_to=message)

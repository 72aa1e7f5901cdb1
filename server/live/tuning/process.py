"""The process that runs Flower's strategies for a coordinator, on a Grid whose nodes are its agents."""

from base64 import b64decode, b64encode
from collections.abc import Iterable
from queue import SimpleQueue
from typing import Any

from flwr.app import Error, Message
from flwr.common.constant import ErrorCode

from fedmon.core.child import Send
from fedmon.core.errors import FedmonError
from fedmon.job.options import JobOptions
from server.flower.federation import Federation
from server.flower.grids.base import FIRST_NODE, StandaloneGrid
from server.flower.grids.worker import deserialise, serialise
from server.flower.strategies.planning import plan_fleet


class LinkGrid(StandaloneGrid):
    """A Grid whose messages the coordinator carries to its agents, and whose replies it carries back."""

    def __init__(self, agents: int, inbox: SimpleQueue[Any], send: Send) -> None:
        super().__init__()
        self._agents, self._inbox, self._send = agents, inbox, send
        self._sent: dict[str, Message] = {}
        self._replies: dict[str, Message] = {}

    def get_node_ids(self) -> list[int]:
        return list(range(FIRST_NODE, FIRST_NODE + self._agents))

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        keys = []
        for message in messages:
            text = b64encode(serialise(message)).decode()
            keys.append(key := message.metadata.message_id)
            self._sent[key] = message
            self._send({"task": key, "agent": message.metadata.dst_node_id - FIRST_NODE, "message": text})
        return keys

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        while not self._inbox.empty():
            answer = self._inbox.get()
            self._replies[answer["task"]] = _reply(self._sent.pop(answer["task"]), answer)
        return [self._replies.pop(key) for key in message_ids if key in self._replies]


def run(inbox: SimpleQueue[Any], send: Send) -> None:
    """Run one job. It is sent its options, then the agents' replies, and ends with plans or a failure."""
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
    """Make the reply anew from its content, so that no agent can speak in another's name."""
    failure = answer["failure"]
    if not failure:
        try:
            reply = deserialise(b64decode(answer["reply"]))
            return Message(reply.error if reply.has_error() else reply.content, reply_to=message)
        except Exception:
            failure = "its reply is not a Flower message"
    return Message(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, failure), reply_to=message)

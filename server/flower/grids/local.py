"""The Grid of `fedmon run`: the streams are shared among a few nodes, each in a process of its own."""

from collections.abc import Iterable, Sequence
from pkgutil import resolve_name
from queue import SimpleQueue
from typing import Any, Self

from flwr.app import Context, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.common.serde import context_to_proto

from fedmon.core.child import Child, Send
from fedmon.core.errors import FedmonError, InputError
from fedmon.core.ordering import deal
from fedmon.core.processors import usable_cores
from fedmon.core.stream import Stream
from fedmon.job.held import hold_streams
from server.flower.grids.base import FIRST_NODE, RUN_ID, StandaloneGrid
from server.flower.grids.worker import deserialise, respond, serialise

MOST_NODES = 4
"""Unless more are asked for: each process loads the training libraries, which is about 350 MB."""


class LocalGrid(StandaloneGrid):
    """Nodes on this machine, which exchange serialised messages through pipes. Use it in a `with`.

    `app` names a ClientApp as `module:attribute`. Given a ClientApp itself, the nodes take turns in
    this process instead. `nodes` defaults to one for each core. `seed` is the job's: with it, the
    job's samples fall evenly on the nodes.
    """

    def __init__(
        self,
        streams: Sequence[Stream],
        app: ClientApp | str = "client.app:app",
        nodes: int = 0,
        seed: int = 0,
    ) -> None:
        by_name = {stream.name: stream for stream in streams}
        if len(by_name) < len(streams):
            raise InputError("two streams have the same name")
        super().__init__()
        self._arrivals: SimpleQueue[Any] = SimpleQueue()
        self._replies: dict[str, Message] = {}
        self._nodes: dict[int, Child | _Inline] = {}
        nodes = nodes or min(usable_cores(), MOST_NODES)
        self._streams, self._app = streams, app
        try:
            for node, share in enumerate(deal(by_name, max(min(nodes, len(streams)), 1), seed), FIRST_NODE):
                self._start(node, app, [by_name[name] for name in share])
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the nodes."""
        while self._nodes:
            self._nodes.popitem()[1].close()

    def merge_nodes(self) -> None:
        """Replace the nodes by one that holds every stream, as one agent would."""
        node = max(self._nodes) + 1
        self.close()
        self._arrivals = SimpleQueue()  # The old one hears of the workers' ends, which are no failures.
        self._start(node, resolve_name(self._app) if isinstance(self._app, str) else self._app, self._streams)

    def _start(self, node: int, app: ClientApp | str, streams: Sequence[Stream]) -> None:
        context = Context(RUN_ID, node, node_config={}, state=RecordDict(), run_config={})
        hold_streams(context.state, streams)
        self._nodes[node] = _start_node(app, context, self._arrivals.put)

    def get_node_ids(self) -> list[int]:
        return list(self._nodes)

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        ids = []
        for message in messages:
            self._nodes[message.metadata.dst_node_id].send(serialise(message))
            ids.append(message.metadata.message_id)
        return ids

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        while not self._arrivals.empty():
            arrival = self._arrivals.get()
            if isinstance(arrival, dict):  # That ends the job: the node's streams have nowhere else to run.
                raise FedmonError(f"a worker failed: {arrival['exit']}")
            reply = deserialise(arrival)
            self._replies[reply.metadata.reply_to_message_id] = reply
        return [self._replies.pop(key) for key in message_ids if key in self._replies]


class _Inline:
    """A node in this process, which answers as it is sent to."""

    def __init__(self, app: ClientApp, context: Context, on_reply: Send) -> None:
        self._app, self._context, self._on_reply = app, context, on_reply

    def send(self, frame: bytes) -> None:
        self._on_reply(respond(self._app, self._context, frame))

    def close(self) -> None:
        pass


def _start_node(app: ClientApp | str, context: Context, on_reply: Send) -> Child | _Inline:
    if not isinstance(app, str):
        return _Inline(app, context, on_reply)
    child = Child("server.flower.grids.worker:serve", on_reply, background=False)
    child.send(app)
    child.send(context_to_proto(context).SerializeToString())
    return child

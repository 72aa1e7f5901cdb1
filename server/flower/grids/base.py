"""What the Grids that run outside Flower's runtimes have in common."""

import time
from collections.abc import Iterable

from flwr.app import Context, Message, RecordDict
from flwr.common.constant import SUPERLINK_NODE_ID
from flwr.serverapp import Grid, ServerApp
from flwr.supercore.run import Run

from fedmon.job.options import Config
from server.flower.grids.worker import adopt_identity

RUN_ID = 1
FIRST_NODE = SUPERLINK_NODE_ID + 1


class StandaloneGrid(Grid):
    """A subclass names its nodes, and pushes and pulls messages."""

    def __init__(self) -> None:
        adopt_identity(RUN_ID, SUPERLINK_NODE_ID)
        self._run = Run.create_empty(RUN_ID)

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

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> list[Message]:
        ids, started = list(self.push_messages(messages)), time.monotonic()
        replies = list(self.pull_messages(ids))
        while len(replies) < len(ids) and (timeout is None or time.monotonic() - started < timeout):
            time.sleep(0.01)
            replies += self.pull_messages(ids)
        return replies


def run_server_app(app: ServerApp, grid: StandaloneGrid, run_config: Config) -> None:
    """Run the app on the grid's nodes, as a SuperLink would."""
    app(grid, Context(RUN_ID, SUPERLINK_NODE_ID, {}, RecordDict(), dict(run_config)))

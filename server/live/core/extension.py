"""How a feature plugs into a coordinator: alerting, sinks and forecasts are extensions."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from fedmon.core.arrays import Floats, Ints
from fedmon.core.stream import Clock
from fedmon.detect.events import Event

if TYPE_CHECKING:
    from fastapi import APIRouter
    from prometheus_client.core import Metric

    from server.live.core.coordinator import Coordinator
    from server.live.core.stream import LiveStream

Change = Literal["opened", "ended", "deleted", "archived"]


class Update(NamedTuple):
    """New readings: T ticks of S streams. A stream that has a wire of its own comes with S = 1.

    No reading comes twice. The arrays belong to the coordinator: copy what you keep, and change nothing.
    """

    streams: Sequence["LiveStream | None"]
    """One for each column, or None for an empty one. It is the same object until the columns change."""
    indexes: Ints
    """Each column's `LiveStream.index`, or -1."""
    clock: Clock
    times: Ints
    views: Floats
    """T by S, and `ABSENT` where a stream has no new reading."""
    bounds: Floats


class Extension:
    """A feature of the coordinator. Override what you need, and name the class in `service.EXTENSIONS`.

    Every method runs on the event loop, between frames, so it must be quick. What it writes to
    `coordinator.store.database` is committed together with the frames that led to it.
    """

    schema = ""
    """`CREATE ... IF NOT EXISTS` statements for its own tables, which `__init__` runs."""

    def __init__(self, coordinator: "Coordinator") -> None:
        """Set up, once the fleet is loaded. No hook is called for what was stored before."""
        self.coordinator = coordinator
        coordinator.store.create(self.schema)

    def on_views(self, update: Update) -> None:
        """Take the readings of a frame, which the fleet already shows."""

    def on_stream(self, stream: "LiveStream", change: Change) -> None:
        """Hear that a stream has changed.

        `opened`: it is new, goes on, or is back from the archive. No reading of it may have come yet.
        `ended`: its source has ended in good order.
        `deleted`, `archived`: it has left the fleet, and its index will go to another stream.
        """

    def on_plan(self, stream: "LiveStream", plan: dict[str, Any]) -> None:
        """Hear that a stream is sent a plan, as `NodePlan.to_json` gives it."""

    def on_event(self, event: Event, note: str = "") -> None:
        """Take a detector's event, perhaps a repeat. With a `note`, it is a loss that the link reports."""

    def on_shard_message(self, data: bytes) -> None:
        """Take what another coordinator sent with `tell_shard`. It may be for another extension."""

    def maintain(self, now: float) -> None:
        """Do periodic work, at least once a second. `now` is monotonic time."""

    def before_commit(self) -> None:
        """Write what must reach the disk together with the frames so far."""

    async def run(self) -> None:
        """Work in the background until cancelled. An exception stops the coordinator."""

    def routes(self) -> "APIRouter | None":
        """Give HTTP routes. Guard them with `api.common.reader` or `administrator`."""

    def metrics(self) -> Iterable["Metric"]:
        """Give metrics for `/metrics`."""
        return ()

    def troubles(self) -> Iterable[str]:
        """Say what is wrong right now, for `/api/summary` and the page."""
        return ()

    def annotate(self, stream: "LiveStream", start: int, end: int) -> dict[str, Any]:
        """Give more fields for `/api/history`, whose plot spans `start` to `end` in the stream's clock."""
        return {}

    def close(self) -> None:
        """Release what it holds."""

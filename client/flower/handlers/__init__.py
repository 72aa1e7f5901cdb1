"""The table of handlers, one for each type of request. It serves the ClientApp and the live agent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name

from client.flower.client import Client, Handler
from fedmon.job.messages import ROLL_CALL, Json
from fedmon.job.options import JOBS

_MONITORING = ("run", "tune")


@dataclass(frozen=True)
class LazyHandler:
    """A handler that is imported on its first call.

    A SuperNode starts a process for each message, and most messages need few libraries.
    """

    path: str
    """`module:function`, within this package."""
    jobs: tuple[str, ...] = JOBS
    """The jobs that it is a part of."""

    @property
    def on_agent(self) -> bool:
        """Whether a live agent may run it. Agents only tune: other handlers answer with readings."""
        return "tune" in self.jobs

    def __call__(self, client: Client, request: Json) -> Json:
        handler: Handler = resolve_name(f"{__name__}.{self.path}")
        return handler(client, request)


class NodeHandler(LazyHandler):
    """A handler whose function takes all of the node's streams that are asked, each with its request."""

    def answer_all(self, requests: Sequence[tuple[Client, Json]]) -> dict[str, Json | Exception]:
        """Give each stream's answer, or its failure, by name."""
        return resolve_name(f"{__name__}.{self.path}")(requests)


HANDLERS: Mapping[str, LazyHandler] = {
    ROLL_CALL: LazyHandler("roll_call:count_rows"),
    "query.describe": LazyHandler("tuning:describe"),
    "train.importances": LazyHandler("tuning:importances"),
    "evaluate.candidates": LazyHandler("tuning:try_candidates"),
    "evaluate.rules": LazyHandler("tuning:try_rules", _MONITORING),
    "train.plan": LazyHandler("tuning:make_plan", _MONITORING),
    "query.monitor": LazyHandler("monitoring:monitor", ("run",)),
    "query.groups": NodeHandler("groups:monitor_groups", ("run",)),
    "train.finalists": LazyHandler("forecasting:fit_finalists", ("forecast",)),
    "evaluate.members": LazyHandler("forecasting:validate_members", ("forecast",)),
    "query.forecast": LazyHandler("forecasting:forecast", ("forecast",)),
}

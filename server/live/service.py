"""Gives a `Coordinator` its clock, its transports and its HTTP server, on one event loop in a thread."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import uvicorn

from fedmon.core.errors import FedmonError, warn
from fedmon.link.address import is_loopback
from fedmon.link.listening import configure_server, open_port, url_of
from fedmon.link.messages import MAX_MESSAGE_BYTES
from fedmon.link.warm_up import warm_up_decoder
from server.live.alerting.alerts import Alerts
from server.live.api.app import build_app
from server.live.api.common import Parts
from server.live.api.feed import Feed
from server.live.api.shards import Shards
from server.live.core.access import Gate, Tokens
from server.live.core.coordinator import Coordinator, ExtensionFactory
from server.live.core.group_wire import warm_up_groups
from server.live.core.rates import CounterRates, warm_up_rates
from server.live.forecasting.forecasts import Forecasts
from server.live.options import ServeOptions
from server.live.sinks.federate import FederateRoute
from server.live.sinks.remote_write import remote_write
from server.live.transports.mqtt import BrokerLink
from server.live.tuning.jobs import TuningJobs

EXTENSIONS: tuple[ExtensionFactory, ...] = (CounterRates, Forecasts, Alerts, FederateRoute, remote_write)

_TICK_SECONDS = 0.025
_COMMIT_SECONDS = 0.25
"""For what nobody waits for. An acknowledgement that is asked for is committed at the next tick."""
_MAINTAIN_SECONDS = 0.5
_DISK_RETRY_SECONDS = 1.0
_SEAL_SECONDS = 0.008
"""Of each tick."""
_WEBSOCKETS = {
    "ws": "websockets-sansio",
    "ws_max_size": 2 * MAX_MESSAGE_BYTES,  # Between the two, the coordinator refuses in its own words.
    "ws_ping_interval": None,
    "ws_per_message_deflate": False,
}


class Service:
    """A running coordinator."""

    def __init__(self, options: ServeOptions, report: Callable[[str], None], stack: ExitStack) -> None:
        gate = Gate.of(options)
        tokens = Tokens() if options.tokens is None else Tokens.load(Path(options.tokens))
        _allow_many_files()
        self._socket = stack.enter_context(open_port(options.host, options.port, "--host and --port"))
        coordinator = Coordinator(options, tokens, report, EXTENSIONS)
        stack.callback(coordinator.close)
        self._link = None if options.broker is None else BrokerLink(coordinator, options.broker)
        self._parts = Parts(
            coordinator, Feed(coordinator), Shards(coordinator, self._link), TuningJobs(coordinator)
        )
        self._compiled = asyncio.Event()
        app = build_app(self._parts, gate, self._compiled)
        self._server = uvicorn.Server(configure_server(app, options.tls_cert, options.tls_key, **_WEBSOCKETS))
        self._failure: BaseException | None = None
        self._stopped = threading.Event()
        self.url = url_of(options.host, self._socket, bool(options.tls_cert))
        """The page's address. Agents take it too."""
        if options.tokens and not options.tls_cert and not is_loopback(options.host):
            report("without --tls-cert and --tls-key, tokens and readings cross the network in the clear")

    def wait(self) -> None:
        """Block until the coordinator fails."""
        while not self._stopped.wait(1.0):
            pass
        raise FedmonError(f"the coordinator has stopped: {self._failure!r}") from self._failure

    def _run(self) -> None:
        try:
            with asyncio.Runner(loop_factory=self._server.config.get_loop_factory()) as runner:
                runner.run(self._serve())
        except BaseException as error:
            self._failure = error.exceptions[0] if isinstance(error, BaseExceptionGroup) else error
        finally:
            self._stopped.set()

    def _stop(self) -> None:
        self._server.should_exit = True
        self._stopped.wait()

    async def _serve(self) -> None:
        coordinator = self._parts.coordinator
        try:
            async with asyncio.TaskGroup() as group:
                jobs = [
                    self._let_agents_in,
                    self._tick,
                    *(extension.run for extension in coordinator.extensions),
                ]
                tasks = [group.create_task(job()) for job in jobs]
                await self._server.serve([self._socket])
                for task in tasks:
                    task.cancel()
            coordinator.commit(time.monotonic())
        finally:
            self._parts.tuning.close()

    async def _let_agents_in(self) -> None:
        for warm_up in (warm_up_decoder, warm_up_groups, warm_up_rates):
            await asyncio.to_thread(warm_up)
        self._compiled.set()
        if self._link is not None:
            await self._link.run()

    async def _tick(self) -> None:
        parts, coordinator = self._parts, self._parts.coordinator
        committed = maintained = 0.0
        while not self._server.should_exit:
            await asyncio.sleep(_TICK_SECONDS)
            now = time.monotonic()
            if now - maintained > _MAINTAIN_SECONDS:
                maintained = now
                coordinator.maintain(now)
            parts.tuning.step(now)
            parts.feed.publish()
            if not coordinator.disk_failure:
                coordinator.store.segments.seal(_SEAL_SECONDS)
            pause = 0 if coordinator.sessions.owes_answers else _COMMIT_SECONDS
            if now - committed >= (_DISK_RETRY_SECONDS if coordinator.disk_failure else pause):
                committed = now
                coordinator.commit(now)
        parts.feed.close()


@contextmanager
def serving(options: ServeOptions, report: Callable[[str], None] = warn) -> Iterator[Service]:
    """Run a coordinator in the background, for as long as the `with` block lasts.

    `report` is called with each thing that the operator should hear of.
    """
    with ExitStack() as stack:
        service = Service(options, report, stack)
        threading.Thread(target=service._run, name="fedmon-serve", daemon=True).start()
        stack.callback(service._stop)
        yield service


def _allow_many_files() -> None:
    """Each agent takes a file descriptor, and the usual soft limit is 1,024."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))

"""The agent, for Python programs."""

import math
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Self

from client.agent.options import AgentOptions
from client.agent.runner import Runner
from client.agent.session.intake import Intake
from client.agent.sources.polling import poll
from client.agent.sources.replay import Replay
from client.agent.transports.base import transports_for
from fedmon.core.errors import FedmonError, InputError, warn
from fedmon.core.stream import Reading, Stream
from fedmon.detect.settings import SamplingSettings
from fedmon.link.records import check_name
from fedmon.link.settings import AgentSettings, StreamSettings
from fedmon.protocol import Plan
from fedmon.series.grid import on_grid

_LATEST_SECOND = 2**33


class Agent:
    """Sends streams to a coordinator, within `error` of every reading. Use it in a `with` block.

    Give `interval` if readings come every so many seconds. Their times then cost no bytes, a missing one
    shows as a gap, and the coordinator predicts the present. Other options are those of `fedmon agent`.
    """

    def __init__(
        self,
        server: str | Sequence[str],
        error: str | float,
        state: str | Path,
        *,
        interval: float | None = None,
        max_interval: float | None = None,
        error_window: int = 0,
        plan: Plan | str | Path | None = None,
        policy: str | None = None,
        heartbeat: float = AgentSettings.heartbeat,
        token: str | None = None,
        ca: str | Path | None = None,
        shards: int = 1,
        keep: int = AgentOptions.keep,
        spool_mb: float = AgentOptions.spool_bytes / 1e6,
        tuning: bool = True,
        relative_error: str = "",
        max_delay: int = 0,
        loss_window: float = 0.0,
        cert: str | Path | None = None,
        key: str | Path | None = None,
    ) -> None:
        self._interval, self._adaptive = interval, max_interval is not None
        self._intake = Intake(interval, self._adaptive)
        sampling = SamplingSettings(interval or 1.0, max_interval or interval or 1.0)
        options = AgentOptions(
            AgentSettings(
                heartbeat,
                sampling,
                StreamSettings(str(error), error_window, relative_error=relative_error or "0%"),
            ),
            Plan.load(plan) if isinstance(plan, str | Path) else plan,
            policy,
            max_delay,
            keep=keep,
            spool_bytes=spool_mb * 1e6,
            token=os.environ.get("FEDMON_TOKEN", "") if token is None else token,
            tuning=tuning,
            loss_window=loss_window,
        )
        addresses = [server] if isinstance(server, str) else server
        transports = transports_for(addresses, shards, ca or None, cert, key)
        self._runner = Runner(Path(state), options, transports, warn)
        self._stop = threading.Event()
        self._runner.start()

    def record(self, name: str, value: float | None, time: datetime | float | None = None) -> None:
        """Take one reading. None or NaN is a gap. `time` is now, a datetime, or seconds since 1970."""
        self.record_many({name: value}, time)

    def record_many(self, values: Mapping[str, float | None], time: datetime | float | None = None) -> None:
        """Take a reading of several streams at one time."""
        moment = _nanoseconds(time)
        for name in values:
            check_name(name)
        readings = [Reading(name, _number(name, value), moment) for name, value in values.items()]
        with self._runner.using() as core:
            problems = self._intake.take(core, readings)
        if problems:
            raise InputError(problems[0])

    def poll(self, read: Callable[[], Mapping[str, float]], stop: threading.Event | None = None) -> None:
        """Call `read` every `interval`, or adaptively up to `max_interval`, until `stop` is set."""
        if self._interval is None:
            raise InputError("poll needs an Agent that was given an interval")
        poll(self._runner, self._intake, read, None if self._adaptive else self._interval, stop or self._stop)

    def replay(
        self, streams: Sequence[Stream], rate: float | None = None, stop: threading.Event | None = None
    ) -> None:
        """Play recordings, `rate` rows a second or as fast as can be, until they end or `stop` is set."""
        if rate is not None and not 0 < rate < math.inf:
            raise InputError(f"the rate must be greater than 0, not {rate}")
        Replay(self._runner, [on_grid(stream) for stream in streams], rate).play(stop or self._stop)

    def sync(self) -> None:
        """Return once every reading so far is on this machine's disk, and so will reach the view."""
        self._runner.sync()

    def close(self, timeout: float | None = 30.0) -> None:
        """End the streams, and wait until the coordinator has stored them.

        After `timeout` seconds this raises `FedmonError`. The next agent with this state sends the rest.
        """
        if self._stop.is_set():
            return
        self._stop.set()
        try:
            if not self._runner.deliver(True, timeout):
                raise FedmonError("the coordinator has not stored everything yet; the rest is in the spool")
        finally:
            self._runner.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
        else:
            self._stop.set()
            self._runner.close()


def _number(name: str, value: float | None) -> float:
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}: a reading must be a number, not {value!r}") from None


def _nanoseconds(time: datetime | float | None) -> int | None:
    if time is None:
        return None
    seconds = time.timestamp() if isinstance(time, datetime) else _number("time", time)
    if not abs(seconds) < _LATEST_SECOND:
        raise InputError(f"a time must be a datetime, or seconds since 1970, not {time!r}")
    return round(seconds * 10**6) * 1000

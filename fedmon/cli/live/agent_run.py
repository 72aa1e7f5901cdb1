"""Runs the agent that the flags of `fedmon agent` describe, until its source ends or it is stopped."""

import os
import threading

from client.agent.options import AgentOptions
from client.agent.runner import Runner
from client.agent.transports.base import transports_for
from fedmon.cli.console import say
from fedmon.cli.live.agent_flags import AgentFlags
from fedmon.cli.live.agent_sources import source_for
from fedmon.cli.service import report, until_interrupted
from fedmon.core.errors import FedmonError
from fedmon.core.files import read_bytes
from fedmon.detect.settings import SamplingSettings
from fedmon.link.settings import AgentSettings, StreamSettings
from fedmon.protocol.plan import Plan
from fedmon.report.page import counted

_STOP_SECONDS = 3.0
"""After Ctrl-C, how long the last frames may take. The rest stays in the spool."""
_SPOOLED = "the coordinator has not stored everything; the same --state sends the rest"
_LOST = "some readings did not reach the coordinator; the warnings above say why"


def run_agent(flags: AgentFlags) -> None:
    """Read the source to its end, then wait until the coordinator has stored every reading."""
    options, transports = _options(flags), transports_for(flags.server, flags.shards, flags.ca)
    source, stop = source_for(flags), threading.Event()
    runner = Runner(flags.state, options, transports, report)
    try:
        finished = until_interrupted(source(runner, stop), runner.check, runner.start)
        stop.set()
        _deliver(runner, flags, finished)
    finally:
        stop.set()
        runner.close()


def _options(flags: AgentFlags) -> AgentOptions:
    streams = StreamSettings(flags.error, flags.error_window or 0)
    if not flags.detect:
        streams = streams.changed({"detect": {kind: {"enabled": False} for kind in streams.detect.to_dict()}})
    interval = flags.interval or 1.0
    return AgentOptions(
        AgentSettings(flags.heartbeat, SamplingSettings(interval, flags.max_interval or interval), streams),
        Plan.load(flags.plan) if flags.plan else None,
        flags.policy,
        flags.max_delay,
        keep=flags.keep,
        spool_bytes=flags.spool_mb * 1e6,
        token=_token(flags).strip(),
        tuning=flags.tuning,
    )


def _token(flags: AgentFlags) -> str:
    if flags.token_file is None:
        return os.environ.get("FEDMON_TOKEN", "")
    return read_bytes(flags.token_file).decode(errors="replace")


def _deliver(runner: Runner, flags: AgentFlags, finished: bool) -> None:
    """A shortfall is an error if the source ended by itself, and a warning if the operator stopped it."""
    if not finished and flags.replay is not None:
        runner.deliver(False, _STOP_SECONDS)
        raise FedmonError("interrupted; the same command carries on from here")
    delivered = runner.deliver(True, flags.timeout if finished else _STOP_SECONDS)
    if delivered and not runner.core.has_lost:
        rows = [stream.rows for stream in runner.core.streams.values()]
        readings, streams = counted(sum(rows), "reading"), counted(len(rows), "stream")
        return say(f"The coordinator has stored {readings} of {streams}.")
    shortfall = _LOST if delivered else _SPOOLED
    if finished:
        raise FedmonError(shortfall)
    report(shortfall)

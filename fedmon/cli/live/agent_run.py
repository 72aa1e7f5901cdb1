"""Runs the agent that the flags of `fedmon agent` describe, until its sources end or it is stopped."""

import threading
from concurrent.futures import FIRST_EXCEPTION, Future, wait

from client.agent.options import AgentOptions
from client.agent.runner import Runner
from client.agent.transports.base import transports_for
from client.permissions import Permissions
from fedmon.cli.console import say
from fedmon.cli.live.agent_flags import AgentFlags
from fedmon.cli.live.agent_sources import Read, sources_for
from fedmon.cli.service import report, until_interrupted
from fedmon.core.errors import FedmonError, InputError
from fedmon.core.secrets import read_secret
from fedmon.core.toml import TomlFile
from fedmon.detect.settings import SamplingSettings
from fedmon.link.settings import AgentSettings, StreamSettings, detectors_switched
from fedmon.protocol.config import read_overrides
from fedmon.protocol.plan import Plan
from fedmon.report.page import counted

_STOP_SECONDS = 3.0
"""After Ctrl-C, how long the last frames may take. The rest stays in the spool."""
_SPOOLED = "the coordinator has not stored everything; the same --state sends the rest"
_LOST = "some readings did not reach the coordinator; the warnings above say why"


def run_agent(flags: AgentFlags, config: TomlFile | None) -> None:
    """Read the sources to their ends, then wait until the coordinator has stored every reading."""
    options = _options(flags, config)
    transports = transports_for(flags.server, flags.shards, flags.ca, flags.cert, flags.key)
    sources, stop = sources_for(flags), threading.Event()
    runner = Runner(flags.state, options, transports, report)
    try:
        readers = _Readers([source(runner, stop) for source in sources])
        finished = until_interrupted(readers.run, runner.check, runner.start)
        stop.set()
        if "stdin" not in flags.sources:  # No one can interrupt a read of it.
            readers.wait(_STOP_SECONDS)
        _deliver(runner, flags, finished, readers.dropped)
    finally:
        stop.set()
        runner.close()


class _Readers:
    """Reads each source in a thread of its own."""

    def __init__(self, reads: list[Read]) -> None:
        self._outcomes: dict[Future[str | None], Read] = {Future(): read for read in reads}
        self.dropped = ""
        """What the sources that have ended say that they dropped."""

    def run(self) -> None:
        """Return once all sources have ended, or raise as soon as one fails."""
        for outcome, read in self._outcomes.items():
            # An executor's threads would be waited for at exit, and one may be blocked on its input.
            threading.Thread(target=_settle, args=(outcome, read), name="fedmon-source", daemon=True).start()
        ended = wait(self._outcomes, return_when=FIRST_EXCEPTION).done
        self.dropped = "; ".join(filter(None, [outcome.result() for outcome in ended]))

    def wait(self, seconds: float) -> None:
        """Give sources that were told to stop the time to answer their last requests."""
        wait(self._outcomes, seconds)


def _settle(outcome: Future[str | None], read: Read) -> None:
    try:
        outcome.set_result(read())
    except BaseException as error:
        outcome.set_exception(error)


def _options(flags: AgentFlags, config: TomlFile | None) -> AgentOptions:
    overrides = read_overrides(config) if config else ()
    if not (
        flags.error
        or flags.relative_error
        or any(each.error is not None or each.relative_error for each in overrides)
    ):
        raise InputError("give --error, such as 0.5 or 5%, or --relative-error")
    streams = StreamSettings(
        flags.error or "0", flags.error_window or 0, relative_error=flags.relative_error or "0%"
    )
    if not flags.detect:
        streams = streams.changed({"detect": detectors_switched(False)})
    interval = flags.interval or 1.0
    return AgentOptions(
        AgentSettings(flags.heartbeat, SamplingSettings(interval, flags.max_interval or interval), streams),
        Plan.load(flags.plan) if flags.plan else None,
        flags.policy,
        flags.max_delay,
        keep=flags.keep,
        spool_bytes=flags.spool_mb * 1e6,
        token=read_secret(flags.token_file, "FEDMON_TOKEN"),
        tuning=flags.tuning,
        overrides=overrides,
        permissions=Permissions.from_config({"allow-jobs": flags.allow_jobs, "min-error": flags.min_error}),
        loss_window=flags.loss_window,
    )


def _deliver(runner: Runner, flags: AgentFlags, finished: bool, dropped: str) -> None:
    """A shortfall is an error if the source ended by itself, and a warning if the operator stopped it."""
    if not finished and flags.replay is not None:
        runner.deliver(False, _STOP_SECONDS)
        raise FedmonError("interrupted; the same command carries on from here")
    delivered = runner.deliver(True, flags.timeout if finished else _STOP_SECONDS)
    if delivered and not runner.core.has_lost and not dropped:
        readings, streams = runner.core.counts()
        return say(
            f"The coordinator has stored {counted(readings, 'reading')} of {counted(streams, 'stream')}."
        )
    shortfall = (dropped or _LOST) if delivered else _SPOOLED
    if finished:
        raise FedmonError(shortfall)
    report(shortfall)

"""`fedmon agent`: send streams to a coordinator."""

import os
import socket
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fedmon import protocol
from fedmon.cli.console import say
from fedmon.cli.options import Error, ErrorWindow, MaxDelay, Policy, UnusedSeed
from fedmon.cli.reading import with_reading_flags
from fedmon.cli.service import option, report, until_interrupted
from fedmon.core.errors import FedmonError, InputError
from fedmon.report.page import counted
from fedmon.series.options import ReadOptions

if TYPE_CHECKING:
    from client.agent.runner import Runner

app = typer.Typer()

_SOURCE, _LINK = "Source (standard input unless one is given)", "Link"
_STOP_SECONDS = 3.0
"""After Ctrl-C, how long the last frames may take. The rest stays in the spool."""
_SPOOLED = "the coordinator has not stored everything; the same --state sends the rest"
_LOST = "some readings did not reach the coordinator; the warnings above say why"


@app.command()
@with_reading_flags
def agent(
    *,
    server: Annotated[list[str], option("URL", "ws://HOST:PORT (one for each shard), or mqtt://HOST:PORT.")],
    error: Error,
    state: Annotated[Path, option("DIR", "The folder for the spool and the history.")] = Path("fedmon-state"),
    error_window: ErrorWindow = None,
    plan: Annotated[Path | None, option("FILE", "A plan.json to start from.")] = None,
    policy: Policy = "auto",
    max_delay: MaxDelay = 0,
    keep: Annotated[int, option("N", "Readings of history to keep for each stream.", min=1)] = 20_000,
    detect: Annotated[bool, option(None, "Watch for anomalies and shifts.")] = True,
    tuning: Annotated[bool, option(None, "Let the coordinator tune on the history.")] = True,
    seed: UnusedSeed = 0,
    system: Annotated[bool, option(None, "This host's metrics.", _SOURCE, "--system")] = False,
    follow: Annotated[Path | None, option("FILE", "The lines of a file that grows.", _SOURCE)] = None,
    replay: Annotated[Path | None, option("DATA", "Play a file's streams, then exit.", _SOURCE)] = None,
    rate: Annotated[float | None, option("N", "Replay N rows a second.", _SOURCE)] = None,
    interval: Annotated[
        float | None, option("S", "Seconds between readings; 1 for --system.", _SOURCE)
    ] = None,
    max_interval: Annotated[
        float | None, option("S", "Sample --system adaptively, at least every S seconds.", _SOURCE)
    ] = None,
    form: Annotated[
        str, option("NAME", "Of lines: auto, csv, json or influx.", _SOURCE, "--format")
    ] = "auto",
    name: Annotated[
        str, option("NAME", "The stream of lines that are bare numbers.", _SOURCE, "--name")
    ] = "value",
    prefix: Annotated[
        str | None, option("TEXT", "Put this before each stream's name; HOST/ for --system.", _SOURCE)
    ] = None,
    heartbeat: Annotated[float, option("S", "Seconds between heartbeats.", _LINK)] = 5.0,
    spool_mb: Annotated[float, option("MB", "The most to spool while cut off.", _LINK, min=0, max=1e9)] = 100,
    timeout: Annotated[
        float | None,
        option("S", "After the last reading, wait at most this long for the server.", _LINK, min=0),
    ] = None,
    token_file: Annotated[Path | None, option("FILE", "The token; else FEDMON_TOKEN.", _LINK)] = None,
    ca: Annotated[
        Path | None, option("FILE", "Trust these certificates for wss:// or mqtts://.", _LINK)
    ] = None,
    shards: Annotated[
        int, option("N", "How many coordinators are behind the broker.", _LINK, min=1, max=1024)
    ] = 1,
    reading: ReadOptions,
) -> None:
    """Send streams to a coordinator, within an error bound, over a link that may fail."""
    from fedmon.core.files import read_bytes
    from fedmon.detect.settings import SamplingSettings
    from fedmon.link.settings import AgentSettings, StreamSettings
    from fedmon.protocol.bounds import ErrorBound

    ErrorBound.parse(error, error_window)
    _check_source(system, follow, replay, rate, interval, max_interval, form)
    streams = StreamSettings(error, error_window or 0)
    if not detect:
        streams = streams.changed({"detect": {kind: {"enabled": False} for kind in streams.detect.to_dict()}})
    interval = 1.0 if system and interval is None else interval
    sampling = SamplingSettings(interval or 1.0, max_interval or interval or 1.0)
    settings = AgentSettings(heartbeat, sampling, streams)
    token = (
        read_bytes(token_file).decode(errors="replace") if token_file else os.environ.get("FEDMON_TOKEN", "")
    )

    from client.agent.options import AgentOptions
    from client.agent.transports.base import transports_for

    options = AgentOptions(
        settings,
        protocol.Plan.load(plan) if plan else None,
        policy,
        max_delay,
        keep=keep,
        spool_bytes=spool_mb * 1e6,
        token=token.strip(),
        tuning=tuning,
    )
    transports = transports_for(server, shards, ca)
    if replay is not None:
        source = _recording(replay, reading, prefix or "", rate)
    elif system:
        source = _host(
            interval, max_interval is not None, f"{socket.gethostname()}/" if prefix is None else prefix
        )
    else:
        source = _text(follow, interval, prefix or "", name, form)
    from client.agent.runner import Runner

    _run(Runner(state, options, transports, report), source, replay is not None, timeout)


_Source = Callable[["Runner", threading.Event], Callable[[], None]]
"""Prepares a source before the agent connects, and gives the function that reads it."""


def _run(runner: "Runner", source: _Source, is_replay: bool, timeout: float | None) -> None:
    stop = threading.Event()
    try:
        read = source(runner, stop)
        finished = until_interrupted(read, runner.check, runner.start)
        stop.set()
        if not finished and is_replay:
            runner.deliver(False, _STOP_SECONDS)
            raise FedmonError("interrupted; the same command carries on from here")
        delivered = runner.deliver(True, timeout if finished else _STOP_SECONDS)
        if delivered and not runner.node.has_lost:
            rows = [track.rows for track in runner.node.tracks.values()]
            readings, streams = counted(sum(rows), "reading"), counted(len(rows), "stream")
            return say(f"The coordinator has stored {readings} of {streams}.")
        shortfall = _LOST if delivered else _SPOOLED
        if finished:
            raise FedmonError(shortfall)
        report(shortfall)
    finally:
        stop.set()
        runner.close()


def _recording(data: Path, reading: ReadOptions, prefix: str, rate: float | None) -> _Source:
    from client.agent.sources.recording import read_recording

    description, read = read_recording(data, reading)
    say(description)
    from client.agent.sources import replay

    streams = [replace(stream, name=prefix + stream.name) for stream in read]

    def prepare(runner: "Runner", stop: threading.Event) -> Callable[[], None]:
        tracks = replay.load(runner, streams, rate)
        if played := sum(track.rows - track.source.first_row for track in tracks):
            say(f"This --state has played {counted(played, 'reading')} of it before, under that run's flags.")
        return partial(replay.play, runner, tracks, rate, stop)

    return prepare


def _host(interval: float | None, adaptive: bool, prefix: str) -> _Source:
    from client.agent.session.intake import Intake
    from client.agent.sources.polling import poll
    from client.agent.sources.system import SystemMetrics

    intake, read = Intake(interval, adaptive, prefix), SystemMetrics()
    return lambda runner, stop: partial(poll, runner, intake, read, None if adaptive else interval, stop)


def _text(path: Path | None, interval: float | None, prefix: str, name: str, form: str) -> _Source:
    from client.agent.session.intake import Intake
    from client.agent.sources import text
    from fedmon.series.lines import LineParser

    intake, parser = Intake(interval, prefix=prefix), LineParser(name, form)
    if path is not None:
        return lambda runner, stop: partial(text.follow, runner, intake, parser, path, stop)
    if os.isatty(0):
        say("Reading lines from standard input; end with Ctrl-D. For other sources, see --help.")
    return lambda runner, _: partial(text.read_pipe, runner, intake, parser, 0)


def _check_source(
    system: bool,
    follow: Path | None,
    replay: Path | None,
    rate: float | None,
    interval: float | None,
    max_interval: float | None,
    form: str,
) -> None:
    problems = {
        "give only one of --system, --follow and --replay": system + bool(follow) + bool(replay) > 1,
        "--rate goes with --replay": rate is not None and replay is None,
        "--rate must be a number greater than 0": rate is not None and not 1e-9 < rate < 1e12,
        "--interval does not go with --replay, which has --rate": interval is not None and replay is not None,
        "--interval must be at least 0.001 seconds": interval is not None and not 0.001 <= interval <= 1e8,
        "--max-interval goes with --system": max_interval is not None and not system,
        "--max-interval must not be under --interval": max_interval is not None
        and not (interval or 1.0) <= max_interval <= 1e8,
        "--format must be auto, csv, json or influx": form not in ("auto", "csv", "json", "influx"),
        f"{follow}: there is no such file to follow": follow is not None and not follow.is_file(),
    }
    for problem, is_so in problems.items():
        if is_so:
            raise InputError(problem)

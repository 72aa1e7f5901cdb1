"""Turns the flags of `fedmon agent` into its source of readings."""

import os
import socket
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from client.agent.runner import Runner
from client.agent.session.intake import Intake
from client.agent.sources import replay, text
from client.agent.sources.polling import poll
from client.agent.sources.recording import read_recording
from client.agent.sources.system import SystemMetrics
from fedmon.cli.console import say
from fedmon.cli.live.agent_flags import AgentFlags
from fedmon.report.page import counted
from fedmon.series.lines import LineParser

Source = Callable[[Runner, threading.Event], Callable[[], None]]
"""Prepares a source before the agent connects, and gives the function that reads it."""


def source_for(flags: AgentFlags) -> Source:
    """Choose the source that the flags ask for."""
    if flags.replay is not None:
        return _recording(flags, flags.replay)
    return _host(flags) if flags.system else _text(flags)


def _recording(flags: AgentFlags, path: Path) -> Source:
    description, read = read_recording(path, flags.reading)
    say(description)
    recordings = [replace(stream, name=(flags.prefix or "") + stream.name) for stream in read]

    def prepare(runner: Runner, stop: threading.Event) -> Callable[[], None]:
        streams = replay.load(runner, recordings, flags.rate)
        if played := sum(stream.rows - stream.source.first_row for stream in streams):
            say(f"This --state has played {counted(played, 'reading')} of it before, under that run's flags.")
        return partial(replay.play, runner, streams, flags.rate, stop)

    return prepare


def _host(flags: AgentFlags) -> Source:
    interval, adaptive = flags.interval or 1.0, flags.max_interval is not None
    prefix = f"{socket.gethostname()}/" if flags.prefix is None else flags.prefix
    intake, read = Intake(interval, adaptive, prefix), SystemMetrics()
    return lambda runner, stop: partial(poll, runner, intake, read, None if adaptive else interval, stop)


def _text(flags: AgentFlags) -> Source:
    intake, parser = Intake(flags.interval, prefix=flags.prefix or ""), LineParser(flags.name, flags.format)
    if (path := flags.follow) is not None:
        return lambda runner, stop: partial(text.follow, runner, intake, parser, path, stop)
    if os.isatty(0):
        say("Reading lines from standard input; end with Ctrl-D. For other sources, see --help.")
    return lambda runner, _: partial(text.read_pipe, runner, intake, parser, 0)

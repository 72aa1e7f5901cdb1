"""Turns the flags of `fedmon agent` into its sources of readings.

Each source's libraries are imported only if it is chosen, since an agent's memory is scarce.
"""

import os
import socket
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from client.agent.runner import Runner
from client.agent.session.intake import Intake
from fedmon.cli.console import say
from fedmon.cli.live.source_flags import SourceFlags
from fedmon.core.errors import FedmonError, InputError
from fedmon.core.libraries import why_not_readable
from fedmon.core.secrets import read_secret
from fedmon.link.broker import trust
from fedmon.report.page import counted

if TYPE_CHECKING:
    from client.agent.sources.formats.samples import Naming

Read = Callable[[], str | None]
"""Reads a source until it ends or is stopped. It may return what it had to drop."""
Source = Callable[[Runner, threading.Event], Read]
"""Prepares a source before the agent connects."""


def sources_for(flags: SourceFlags) -> list[Source]:
    """Check and set up the sources that the flags ask for, before the agent has any state."""
    return [source for name in flags.sources for source in _SET_UP[name](flags)]


def _scrape(flags: SourceFlags) -> Iterator[Source]:
    from client.agent.sources.scrape import DEFAULT_INTERVAL_SECONDS, ScrapeOptions, Scraper, Target

    options = ScrapeOptions(
        flags.interval or DEFAULT_INTERVAL_SECONDS,
        _naming(flags),
        flags.honor_labels,
        read_secret(flags.scrape_token_file),
        trust(flags.scrape_ca),
        flags.reading.missing,
    )
    scrapers = [Scraper(Target.parse(text), options) for text in flags.scrape or ()]
    if len({scraper.up.name for scraper in scrapers}) < len(scrapers):
        raise InputError("two of --scrape would get the same labels; name their jobs, as in JOB=URL")
    return (_simply(scraper.run) for scraper in scrapers)


def _listen(flags: SourceFlags) -> Iterator[Source]:
    from client.agent.sources.listen.server import Listener, ListenOptions

    token = read_secret(flags.listen_token_file, "FEDMON_LISTEN_TOKEN")
    if flags.listen_token_file and not token:
        raise InputError(f"{flags.listen_token_file}: there is no token in it")
    options = ListenOptions(
        flags.listen or "",
        _naming(flags),
        token,
        flags.listen_tls_cert,
        flags.listen_tls_key,
        flags.reading.missing,
    )

    def prepare(runner: Runner, stop: threading.Event) -> Read:
        listener = Listener(runner, options)
        say(f"Listening on {listener.url} for remote write, OTLP and InfluxDB's writes.")
        return partial(listener.serve_until, stop)

    yield prepare


def _subscribe(flags: SourceFlags) -> Iterator[Source]:
    from client.agent.sources.subscribe import Subscription

    tls = trust(flags.subscribe_ca, flags.subscribe_cert, flags.subscribe_key)
    for url in flags.subscribe or ():
        yield _simply(Subscription(url, flags.reading, tls).read, intake=_intake(flags))


def _system(flags: SourceFlags) -> Iterator[Source]:
    from client.agent.sources.polling import poll
    from client.agent.sources.system import SystemMetrics

    interval, adaptive = flags.interval or 1.0, flags.max_interval is not None
    prefix = f"{socket.gethostname()}/" if flags.prefix is None else flags.prefix
    intake = Intake(interval, adaptive, prefix, together=True)
    yield _simply(poll, intake=intake, read=SystemMetrics(), interval=None if adaptive else interval)


def _follow(flags: SourceFlags) -> Iterator[Source]:
    from client.agent.sources.text import follow
    from fedmon.series.lines import LineParser

    for path in dict.fromkeys(flags.follow or ()):
        parser = LineParser(flags.name, flags.format, flags.reading)
        yield _simply(follow, intake=_intake(flags), parser=parser, path=path)


def _stdin(flags: SourceFlags) -> Iterator[Source]:
    from client.agent.sources.text import read_pipe
    from fedmon.series.lines import LineParser

    parser = LineParser(flags.name, flags.format, flags.reading)
    if os.isatty(0):
        say("Reading lines from standard input; end with Ctrl-D. For other sources, see --help.")
    yield lambda runner, _: partial(read_pipe, runner, _intake(flags), parser, 0)


def _replay(flags: SourceFlags) -> Iterator[Source]:
    from client.agent.sources.recording import read_recording
    from client.agent.sources.replay import Replay

    if missing := why_not_readable():
        raise FedmonError(missing)
    assert flags.replay is not None
    description, read = read_recording(flags.replay, flags.reading)
    say(description)
    recordings = [replace(stream, name=(flags.prefix or "") + stream.name) for stream in read]

    def prepare(runner: Runner, stop: threading.Event) -> Read:
        replay = Replay(runner, recordings, flags.rate)
        if played := replay.played:
            say(f"This --state has played {counted(played, 'reading')} of it before, under that run's flags.")
        return partial(replay.play, stop)

    yield prepare


def _simply(function: Callable[..., str | None], **arguments: object) -> Source:
    """Make a source that needs no preparing, of a function that takes `runner` and `stop`."""
    return lambda runner, stop: partial(function, runner, stop=stop, **arguments)


def _intake(flags: SourceFlags) -> Intake:
    return Intake(flags.interval, prefix=flags.prefix or "")


def _naming(flags: SourceFlags) -> "Naming":
    from client.agent.sources.formats.samples import Naming
    from fedmon.prometheus.names import parse_labels

    return Naming(flags.prefix or "", parse_labels(flags.label or (), "--label"))


_SET_UP: dict[str, Callable[[SourceFlags], Iterator[Source]]] = {
    "scrape": _scrape,
    "listen": _listen,
    "subscribe": _subscribe,
    "system": _system,
    "follow": _follow,
    "stdin": _stdin,
    "replay": _replay,
}

"""`fedmon demo`: try fedmon on a synthetic fleet."""

import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated

import typer

from fedmon.cli.console import say
from fedmon.cli.jobs import run_locally
from fedmon.cli.options import DEFAULT_OUT, Error, Out, Seed
from fedmon.cli.service import report, until_interrupted
from fedmon.job.options import JobOptions
from fedmon.protocol.bounds import ErrorBound

app = typer.Typer()

_HEAD_START_ROWS = 2016
"""Rows played at once, so that the page opens with a history and some events."""
_ROWS_A_SECOND = 10


@app.command()
def demo(
    out: Out = DEFAULT_OUT,
    error: Error = "3%",
    seed: Seed = JobOptions.seed,
    live: Annotated[
        bool, typer.Option("--live", help="Run a coordinator and an agent, and serve the page until Ctrl-C.")
    ] = False,
    port: Annotated[
        int, typer.Option(metavar="P", min=0, max=65535, help="With --live, the port. 0 takes a free one.")
    ] = 0,
) -> None:
    """Tune and monitor a synthetic fleet."""
    ErrorBound.parse(error)
    if live:
        with tempfile.TemporaryDirectory(prefix="fedmon-demo-") as state:
            _serve(Path(state), error, seed, port)
    else:
        from fedmon.demo import demo_fleet

        run_locally(demo_fleet(seed), JobOptions(error=error, out=str(out), seed=seed))


def _serve(state: Path, error: str, seed: int, port: int) -> None:
    from client.agent import Agent
    from fedmon.demo import troubled_fleet
    from server.live import ServeOptions, serving

    fleet, stop = troubled_fleet(seed), threading.Event()
    options = ServeOptions(state / "coordinator", port, title="fedmon demo: a synthetic fleet")
    with serving(options, report) as service:

        def play() -> None:
            with Agent(service.url, error, state / "agent", heartbeat=1.0) as agent:
                agent.replay([stream[:_HEAD_START_ROWS] for stream in fleet], stop=stop)
                agent.replay(fleet, _ROWS_A_SECOND, stop)

        say(f"A synthetic fleet is playing. Open {service.url} in a browser. Stop with Ctrl-C.")
        with ThreadPoolExecutor(1) as pool:
            playing = pool.submit(play)
            try:
                until_interrupted(playing.result)
            finally:
                stop.set()

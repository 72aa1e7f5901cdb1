"""`fedmon demo`."""

import typer

from fedmon.cli.jobs import run_locally
from fedmon.cli.options import DEFAULT_OUT, Error, Out, Seed
from fedmon.job.options import JobOptions

app = typer.Typer()


@app.command()
def demo(out: Out = DEFAULT_OUT, error: Error = "3%", seed: Seed = JobOptions.seed) -> None:
    """Tune and monitor a synthetic fleet."""
    from fedmon.demo import demo_fleet

    run_locally(demo_fleet(seed), JobOptions(error=error, out=str(out), seed=seed), synthetic=True)

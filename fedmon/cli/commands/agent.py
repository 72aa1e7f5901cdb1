"""`fedmon agent`: send streams to a coordinator."""

import typer

from fedmon.cli.flags import parameters_of, with_flags
from fedmon.cli.live.agent_flags import AgentFlags
from fedmon.cli.reading import with_reading_flags

app = typer.Typer()


@app.command()
@with_reading_flags
@with_flags("flags", AgentFlags, parameters_of(AgentFlags))
def agent(flags: AgentFlags) -> None:
    """Send streams to a coordinator, within an error bound, over a link that may fail."""
    from fedmon.cli.live.agent_run import run_agent

    run_agent(flags)

"""`fedmon agent`: send streams to a coordinator."""

import typer

from fedmon.cli.flags import parameters_of, with_flags
from fedmon.cli.live.agent_flags import CHECKS, AgentFlags
from fedmon.cli.live.config import with_config
from fedmon.cli.reading import with_reading_flags
from fedmon.core.toml import TomlFile

app = typer.Typer()


@app.command()
@with_config("agent", CHECKS)
@with_reading_flags
@with_flags("flags", AgentFlags, parameters_of(AgentFlags))
def agent(flags: AgentFlags, config: TomlFile | None) -> None:
    """Send streams to a coordinator, within an error bound, over a link that may fail."""
    from fedmon.cli.live.agent_run import run_agent

    run_agent(flags, config)

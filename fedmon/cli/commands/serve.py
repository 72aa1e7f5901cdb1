"""`fedmon serve`: the live coordinator."""

import gc
from typing import Any

import typer

from fedmon.cli.console import say
from fedmon.cli.flags import parameters_of, with_flags
from fedmon.cli.live.config import with_config
from fedmon.cli.live.serve_flags import CHECKS, ServeFlags
from fedmon.cli.service import report, until_interrupted
from fedmon.core.duration import parse_duration
from fedmon.core.toml import TomlFile

app = typer.Typer()

_GC_THRESHOLDS = 5000, 10, 200

_REPEATABLE = ("allow_hosts", "remote_write_headers", "remote_write_labels", "remote_write_match")


@app.command()
@with_config("serve", CHECKS)
@with_flags("flags", ServeFlags, parameters_of(ServeFlags))
def serve(flags: ServeFlags, config: TomlFile | None) -> None:
    """Run the coordinator: store agents' streams, and serve the view, its API and its page."""
    from server.live.options import ServeOptions

    converted: dict[str, Any] = {
        **{name: tuple(getattr(flags, name) or ()) for name in _REPEATABLE},
        "retention": None if flags.retention is None else parse_duration(flags.retention, "--retention"),
        "rule_tables": None if config is None else _rule_tables(config),
    }
    options = ServeOptions(**vars(flags) | converted)
    from server.live.service import serving

    # A full collection stalls every stream, for 0.3 s at 100,000. So it is rare, and skips the libraries.
    gc.freeze()
    gc.set_threshold(*_GC_THRESHOLDS)
    with serving(options, report) as service:
        say(f"Serving on {service.url}, with its state in {flags.state}. Stop with Ctrl-C.")
        until_interrupted(service.wait)


def _rule_tables(config: TomlFile) -> tuple[dict[str, Any], ...] | None:
    """Check the `[[rules]]` of a config file, so that a mistake names its line."""
    from fedmon.detect.rules import parse_rules

    if (tables := config.data.get("rules")) is None:
        return None
    if not isinstance(tables, list):
        raise config.mistake("rules", cause="write [[rules]] tables, or name a JSON file under [serve]")
    for place in range(len(tables)):
        with config.at("rules", place):
            parse_rules(tables[: place + 1])
    return tuple(tables)

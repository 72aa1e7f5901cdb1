"""`fedmon detect`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fedmon.cli.console import progress_bars, say
from fedmon.cli.options import DEFAULT_OUT, Data, Out, Seed
from fedmon.cli.reading import load_fleet, with_reading_flags
from fedmon.core.errors import InputError
from fedmon.core.files import check_output_folder
from fedmon.series.options import ReadOptions

if TYPE_CHECKING:
    from fedmon.detect.settings import FleetSettings

app = typer.Typer()

Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a setting, such as anomaly.threshold=0.7 or density.enabled=true. May be repeated.",
    ),
]


@app.command()
@with_reading_flags
def detect(
    data: Data, reading: ReadOptions, out: Out = DEFAULT_OUT, changes: Changes = None, seed: Seed = 0
) -> None:
    """Find anomalies, shifts and gaps, and whether each is isolated or massive."""
    settings = _parse_changes(changes or [])
    check_output_folder(out)
    streams = load_fleet(data, reading).streams

    from fedmon.detect.fleet.recorded import detect_fleet
    from fedmon.report.detect import summary, write_detection

    with progress_bars() as advance:
        detection = detect_fleet(streams, settings, lambda done: advance("Detecting", done, len(streams)))
    write_detection(detection, out)
    say(f"{summary(detection)}\nWrote scores.csv, events.jsonl and report.html into {out}")


def _parse_changes(changes: list[str]) -> "FleetSettings":
    from fedmon.detect.settings import FleetSettings

    settings = FleetSettings()
    for change in changes:
        name, _, text = change.partition("=")
        group, _, field = name.strip().partition(".")
        try:
            value: Any = json.loads(text.lower())
        except ValueError:
            value = text
        try:
            if not field or not text:
                raise InputError("write it as GROUP.NAME=VALUE, such as anomaly.threshold=0.7")
            settings = settings.changed({group: {field: value}})
        except InputError as error:
            raise InputError(f"--set {change}: {error}") from None
    return settings

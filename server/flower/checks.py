"""Refusing bad options at once: before data is read, a node is asked, or a heavy library is loaded."""

from pathlib import Path

from fedmon.core.errors import InputError
from fedmon.core.files import check_output_folder
from fedmon.detect.energy import Device
from fedmon.job.options import JobOptions
from fedmon.protocol.policies.registry import check_policy


def check_options(options: JobOptions) -> None:
    """Raise now the `InputError` that would stop the job later."""
    if options.objective != "accuracy":
        _ = options.error_bound, options.with_config_read().stream_overrides
        check_policy(options.policy, options.max_delay)
    parse_device(options.device)
    check_output_folder(Path(options.out))
    if options.plan:
        from fedmon.protocol.plan import Plan

        Plan.load(options.plan)
    if options.meta_model:
        from metalearning import MetaModel

        MetaModel.load(Path(options.meta_model))
    if options.checkpoint:
        from server.flower.checkpoint import Checkpoint

        check_output_folder(Path(options.checkpoint).parent)
        if Path(options.checkpoint).exists():
            Checkpoint.load(Path(options.checkpoint))


def parse_device(settings: str) -> Device:
    """The device of the energy estimate, from `name=value,...`."""
    try:
        pairs = [setting.split("=") for setting in settings.split(",") if setting.strip()]
        changes = {name.strip().replace("-", "_"): float(value) for name, value in pairs}
    except ValueError:
        raise InputError(f"--device {settings}: give NAME=NUMBER pairs, with commas between") from None
    return Device().changed(changes)

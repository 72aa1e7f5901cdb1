"""Reading metrics on a schedule: at a fixed interval, or as often as adaptive sampling asks."""

import math
import threading
import time
from collections.abc import Callable, Mapping

from client.agent.runner import Runner
from client.agent.session.intake import Intake
from fedmon.core.stream import Reading
from fedmon.detect.sampling import Sampler


def poll(
    runner: Runner,
    intake: Intake,
    read: Callable[[], Mapping[str, float]],
    interval: float | None,
    stop: threading.Event,
) -> None:
    """Call `read` at multiples of `interval`, on every host alike, or adaptively if there is none."""
    sampler = Sampler()
    pause = 0.0 if interval is None else -time.time() % interval
    while not stop.wait(pause):
        moment = time.time()
        values = read()
        due = moment if interval is None else round(moment / interval) * interval
        readings = [Reading(name, float(value), round(due * 1000) * 10**6) for name, value in values.items()]
        with runner.using() as core:
            problems = intake.take(core, readings)
            sampler.settings = core.settings.sampling
        for problem in problems:
            runner.report(f"{problem}, and is skipped")
        if interval is None:
            pause = max(moment + sampler.update(values) - time.time(), 0.0)
        else:
            later = max(math.ceil((time.time() - due) / interval), 1)
            pause = min(due + later * interval - time.time(), 2 * interval)

import numpy as np
import pytest

from fedmon.detect.rules import parse_rules


class Watched:
    """A simulated fleet whose coordinator compares events as its service would."""

    def __init__(self, world, rules):
        self.world = world
        if rules is not None:
            world.alerts.set_rules(parse_rules(rules))
        self.run(1)

    def run(self, seconds):
        world = self.world
        for _ in range(round(2 * seconds)):
            world.run(0.5)
            world.alerts.conclude(world.alerts.incidents.compare(world.now))
        world.coordinator.commit(world.now)

    def take(self, readings, seconds=2, **how):
        for name, values in readings.items():
            self.world.take(name, np.atleast_1d(values), **how)
        self.run(seconds)

    def wait_without_agent(self, seconds):
        world = self.world
        for _ in range(seconds):
            world.now += 1
            world.coordinator.maintain(world.now)
        world.coordinator.commit(world.now)

    def alerts(self):
        return self.world.alerts.records.alerts(limit=1000)[::-1]

    def brief(self):
        return [(alert["rule"], alert["state"], alert["nodes"]) for alert in self.alerts()]


@pytest.fixture
def watch(make_world):
    return lambda rules=None, **options: Watched(make_world(**options), rules)

import json

import pytest

from fedmon.core.errors import InputError
from fedmon.detect import Device, FleetSettings, SamplingSettings


@pytest.mark.parametrize("settings", [FleetSettings(), SamplingSettings(), Device()])
def test_settings_survive_json(settings):
    assert settings.changed(json.loads(json.dumps(settings.to_dict()))) == settings


def test_a_change_leaves_the_rest_alone():
    changed = FleetSettings().changed({"anomaly": {"rest": 5}}).changed({"anomaly": {"threshold": 1}})
    assert (changed.anomaly.rest, changed.anomaly.threshold, changed.shift) == (5, 1, FleetSettings().shift)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"anomly": {}}, "no setting 'anomly'"),
        ({"anomaly": 3}, "must map"),
        ({"anomaly": {"rest": 1.5}}, "rest must be a whole number"),
        ({"anomaly": {"threshold": float("nan")}}, "threshold"),
        ({"anomaly": {"threshold": True}}, "threshold"),
        ({"shift": {"enabled": "no"}}, "true or false"),
    ],
)
def test_a_bad_change_names_the_field(changes, cause):
    with pytest.raises(InputError, match=cause):
        FleetSettings().changed(changes)

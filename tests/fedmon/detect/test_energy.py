import pytest

from fedmon.core.errors import InputError
from fedmon.detect import Device, estimate_energy


def test_each_term_of_the_model_counts():
    device = Device(1, 10, 100, 1000, 0.1, 0.2, 0.5, 8, 16)
    energy = estimate_energy(device, seconds=50, nodes=2, readings=10, messages=2, sent_bytes=8)
    assert energy.joules == pytest.approx(1 * 95 + 10 * 1 + 100 * 2 + 1000 * 2)
    assert energy.baseline_joules == pytest.approx(1 * 73 + 100 * 2 + 1000 * 25)
    assert energy.radio_saved_share == pytest.approx(1 - 2 / 25)


def test_a_policy_that_sends_everything_is_a_loss():
    assert estimate_energy(Device(), seconds=0, readings=10, messages=10, sent_bytes=160).saved_joules < 0


def test_nothing_monitored_saves_nothing():
    assert estimate_energy(Device(), seconds=0, readings=0, messages=0, sent_bytes=0).saved_share == 0


def test_negative_amounts_are_refused():
    with pytest.raises(InputError):
        estimate_energy(Device(), seconds=-1, readings=0, messages=0, sent_bytes=0)

"""An estimate of the energy that devices spend, by ADMin's model (its Equation 11)."""

from dataclasses import dataclass
from typing import Annotated

from fedmon.core.convert import between
from fedmon.core.errors import InputError
from fedmon.core.settings import Settings


@dataclass(frozen=True)
class Device(Settings):
    """What a device draws, and for how long. The defaults are round figures for a small Wi-Fi board."""

    idle_watts: Annotated[float, between(0)] = 0.003
    cpu_watts: Annotated[float, between(0)] = 0.1
    io_watts: Annotated[float, between(0)] = 0.05
    radio_watts: Annotated[float, between(0)] = 0.5
    cpu_seconds_per_reading: Annotated[float, between(0)] = 0.0005
    """To run the policy. Sending every reading is taken to need no processor time at all."""
    io_seconds_per_reading: Annotated[float, between(0)] = 0.001
    """To take the reading from the sensor."""
    radio_seconds_per_message: Annotated[float, between(0)] = 0.05
    """To wake the radio, send the headers and wait for the reply."""
    radio_bytes_per_second: Annotated[float, between(1e-3)] = 125_000.0
    bytes_per_reading: Annotated[float, between(0)] = 16.0
    """What a reading takes when every one is sent: a time and a value."""


@dataclass(frozen=True)
class Energy:
    """Estimated joules under a policy, and when every reading is sent."""

    joules: float
    baseline_joules: float
    radio_joules: float
    baseline_radio_joules: float

    @property
    def saved_joules(self) -> float:
        return self.baseline_joules - self.joules

    @property
    def saved_share(self) -> float:
        return self.saved_joules / self.baseline_joules if self.baseline_joules else 0.0

    @property
    def radio_saved_share(self) -> float:
        return 1 - self.radio_joules / self.baseline_radio_joules if self.baseline_radio_joules else 0.0


def estimate_energy(
    device: Device, *, seconds: float, readings: int, messages: int, sent_bytes: int, nodes: int = 1
) -> Energy:
    """Estimate what `nodes` devices spend over `seconds`. Readings, messages and bytes are their totals.

    With `seconds=0`, as for streams that have no clock, idle time is left out.
    """
    if not all(amount >= 0 for amount in (seconds, readings, messages, sent_bytes, nodes)):
        raise InputError("seconds, readings, messages, bytes and nodes must each be 0 or more")
    io = readings * device.io_seconds_per_reading

    def radio_seconds(count: int, size: float) -> float:
        return count * device.radio_seconds_per_message + size / device.radio_bytes_per_second

    def joules(cpu: float, radio: float) -> float:
        idle = max(nodes * seconds - cpu - io - radio, 0.0)
        working = device.cpu_watts * cpu + device.io_watts * io + device.radio_watts * radio
        return device.idle_watts * idle + working

    radio = radio_seconds(messages, sent_bytes)
    baseline_radio = radio_seconds(readings, readings * device.bytes_per_reading)
    return Energy(
        joules=joules(readings * device.cpu_seconds_per_reading, radio),
        baseline_joules=joules(0.0, baseline_radio),
        radio_joules=device.radio_watts * radio,
        baseline_radio_joules=device.radio_watts * baseline_radio,
    )

"""The policies that exist. Each is imported only when a stream uses it."""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

from fedmon.errors import InputError, WireError

if TYPE_CHECKING:
    from fedmon.protocol.policy import Receiver, Sender, Setup
    from fedmon.series.stream import Clock

_SENDERS = {
    "auto": "fedmon.protocol.deadband:DeadbandSender",
    "deadband": "fedmon.protocol.deadband:DeadbandSender",
}

_RECEIVERS = {
    0: "fedmon.protocol.deadband:DeadbandReceiver",
}

POLICIES = tuple(_SENDERS)


def check_policy(policy: str, max_delay: int = 0) -> None:
    """Refuse, before any long work, options that no sender takes."""
    if policy not in _SENDERS:
        raise InputError(f"unknown policy {policy!r}; choose one of {', '.join(POLICIES)}")
    if max_delay != 0:
        raise InputError(f"the policy {policy} cannot hold readings back, so the delay must be 0")


def make_sender(policy: str, setup: "Setup") -> "Sender":
    check_policy(policy, setup.max_delay)
    return _find(_SENDERS[policy])(setup)


def make_receiver(codec: int, clock: "Clock", predictors: Sequence[Any]) -> "Receiver":
    if codec not in _RECEIVERS:
        raise WireError(f"the stream uses codec {codec}, which this fedmon does not know")
    return _find(_RECEIVERS[codec])(clock, predictors)


def _find(address: str) -> Any:
    module, name = address.split(":")
    return getattr(import_module(module), name)

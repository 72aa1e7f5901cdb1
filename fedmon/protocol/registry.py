"""The policies that exist. Each is imported only when a stream uses it."""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

from fedmon.errors import InputError, WireError
from fedmon.protocol.options import parse_policy

if TYPE_CHECKING:
    from fedmon.protocol.policy import Receiver, Sender, Setup
    from fedmon.series.stream import Clock

_SENDERS = {
    "auto": "fedmon.protocol.auto:AutoSender",
    "deadband": "fedmon.protocol.deadband:DeadbandSender",
    "fedamon": "fedmon.protocol.fedamon:FedamonSender",
    "admin": "fedmon.protocol.admin:AdminSender",
}

_RECEIVERS = {
    2: "fedmon.protocol.fedamon:ReadingsReceiver",
    5: "fedmon.protocol.admin:AdminReceiver",
    6: "fedmon.protocol.fedamon:ParametersReceiver",
    0: "fedmon.protocol.deadband:DeadbandReceiver",
    1: "fedmon.protocol.auto:AutoReceiver",
}

POLICIES = tuple(_SENDERS)


def check_policy(policy: str, max_delay: int = 0, predictors: Sequence[Any] = ()) -> None:
    """Refuse, before any long work, options that no sender takes."""
    name, options = parse_policy(policy)
    if max_delay != 0:
        raise InputError(f"the policy {name} cannot hold readings back, so the delay must be 0")
    if predictors and not hasattr(options, "pool"):
        raise InputError(f"the policy {name} runs no predictors; auto and fedamon do")
    if getattr(options, "pool", "") not in ("", "standard"):
        _find("fedmon.predictors.pool:make_pool")(options.pool, predictors)


def make_sender(policy: str, setup: "Setup") -> "Sender":
    check_policy(policy, setup.max_delay, setup.predictors)
    name, options = parse_policy(policy)
    sender = _find(_SENDERS[name])
    return sender(setup, options) if name in ("fedamon", "admin") else sender(setup)


def make_receiver(codec: int, clock: "Clock", predictors: Sequence[Any]) -> "Receiver":
    if codec not in _RECEIVERS:
        raise WireError(f"the stream uses codec {codec}, which this fedmon does not know")
    return _find(_RECEIVERS[codec])(clock, predictors)


def _find(address: str) -> Any:
    module, name = address.split(":")
    return getattr(import_module(module), name)

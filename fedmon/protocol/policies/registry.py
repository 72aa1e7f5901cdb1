"""The policies that exist. Each is imported only when a stream uses it."""

from collections.abc import Sequence
from functools import cache
from importlib import import_module
from numbers import Integral
from typing import TYPE_CHECKING, Any

from fedmon.core.errors import InputError, WireError
from fedmon.protocol.policies.options import parse_policy

if TYPE_CHECKING:
    from fedmon.core.stream import Clock
    from fedmon.protocol.policies.base import Receiver, Sender, Setup

MAX_DELAY = 1_000_000

_RECEIVERS = {
    0: "fedmon.protocol.policies.deadband:DeadbandReceiver",
    1: "fedmon.protocol.policies.auto.ends:AutoReceiver",
    2: "fedmon.protocol.policies.fedamon.ends:ReadingsReceiver",
    3: "fedmon.protocol.policies.auto.predictor_pool:PoolReceiver",
    4: "fedmon.protocol.policies.auto.delay.ends:DelayedReceiver",
    5: "fedmon.protocol.policies.admin:AdminReceiver",
    6: "fedmon.protocol.policies.fedamon.ends:ParametersReceiver",
}


def check_policy(policy: str, max_delay: int = 0, predictors: Sequence[Any] = ()) -> None:
    """Refuse, before any long work, options that no sender takes."""
    name, options = parse_policy(policy)
    if not isinstance(max_delay, Integral) or not 0 <= max_delay <= MAX_DELAY:
        raise InputError(f"the delay must be a whole number from 0 to {MAX_DELAY:,}, not {max_delay!r}")
    if max_delay and name not in ("auto", "compact"):
        raise InputError(f"the policy {name} cannot hold readings back: use auto or compact, or a delay of 0")
    if max_delay and name == "auto" and (options.pool or predictors):
        raise InputError("predictors do not run with a delay: leave them out, or use a delay of 0")
    if predictors and not hasattr(options, "pool"):
        raise InputError(f"the policy {name} runs no predictors; auto and fedamon do")
    if getattr(options, "pool", "") not in ("", "standard"):
        _find("fedmon.predictors.pool:make_pool")(options.pool, predictors)


def make_sender(policy: str, setup: "Setup") -> "Sender":
    check_policy(policy, setup.max_delay, setup.predictors)
    name, options = parse_policy(policy)
    if name == "compact":
        raise InputError("the policy compact codes streams together: use GroupEncoder or encode_compact")
    # FEDAMON's predictors may forecast a fall, so a counter does without them.
    is_counter = setup.kind == "counter"
    if name == "deadband" or (name == "fedamon" and is_counter):
        return _find("fedmon.protocol.policies.deadband:DeadbandSender")(setup)
    if name == "fedamon":
        return _find("fedmon.protocol.policies.fedamon.ends:FedamonSender")(setup, options)
    if name == "admin":
        return _find("fedmon.protocol.policies.admin:AdminSender")(setup, options)
    if setup.max_delay:
        return _find("fedmon.protocol.policies.auto.delay.ends:DelayedSender")(setup)
    if (options.pool or setup.predictors) and not is_counter:
        return _find("fedmon.protocol.policies.auto.predictor_pool:PoolSender")(setup, options)
    return _find("fedmon.protocol.policies.auto.ends:AutoSender")(setup)


def make_receiver(codec: int, clock: "Clock", predictors: Sequence[Any]) -> "Receiver":
    if codec not in _RECEIVERS:
        raise WireError(f"the stream uses codec {codec}, which this fedmon does not know")
    return _find(_RECEIVERS[codec])(clock, predictors)


@cache
def _find(address: str) -> Any:
    module, name = address.split(":")
    return getattr(import_module(module), name)

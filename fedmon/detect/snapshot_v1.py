"""Reads version 1 of a detector's snapshot, a JSON document that held the state as bare bytes.

The layouts here are those of that version, and do not follow the code.
"""

import base64
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fedmon.core.files import parse_document
from fedmon.core.metadata import Metadata
from fedmon.core.snapshot import State, restored
from fedmon.detect.anomaly.repeats import remember
from fedmon.detect.anomaly.scorer import WATCHED
from fedmon.detect.anomaly.seasons import LENGTHS, STARTS
from fedmon.detect.changepoint import opening
from fedmon.detect.scan import STATE


def layout(*parts: tuple[Any, ...]) -> np.dtype:
    """Build a dtype from runs of fields: their names with spaces between, their type, and any shape."""
    return np.dtype([(name, *kind) for names, *kind in parts for name in names.split()])


_F, _I = "<f8", "<i8"

_ESTIMATE = layout(
    ("plain adjusted", layout(("count level trend spread mean", _F))),
    ("error advantage advantage_square", _F),
    ("seasonal", _I),
)
_BASELINE = layout(
    ("lines", layout(("level trend spread recent_spread step learned_error", _F), ("errors", _F, 4)), 4),
    ("waiting", _F, 4),
    ("count age known missed hurried best", _I),
)
SHIFT = layout(
    ("estimate", _ESTIMATE),
    ("cusum", layout(("rise fall", layout(("evidence novelty", _F), ("length", _I))))),
    ("plain adjusted", _BASELINE),
    ("grain", layout(("last step size", _F), ("flickers", _I))),
    ("adjusting", _I),
    ("season before size", _F),
)
_ENVELOPE = layout(
    ("count", _I),
    ("smooth noise trend", _F),
    ("waiting", _F, 64),
    ("upper lower", layout(("blocks", _F, 32), ("usual recent beyond", _F))),
)
_SEASON = layout(
    ("usual", _F, 512),
    ("visits", "u1", 512),
    ("last", _F, 512),
    ("phase slot", _I),
    ("slot_mean", _F),
    ("slot_count count", _I),
    ("error typical_error plain_error offset shape_error", _F),
)
_ANOMALY = layout(
    ("envelopes", _ENVELOPE, 13),
    ("seasons", _SEASON, 3),
    ("repeats", layout(("count", _I), ("past slow fast", _F, 512))),
    ("values forecasts", _F, 7),
    ("count slot period unbroken resting wild", _I),
    ("mean spread level noise last_surprise expected size", _F),
)
_STATE = layout(
    ("pace", layout(("rows time steps", _I), ("step jitter", _F))),
    ("anomaly", _ANOMALY),
    (
        "density",
        layout(("count in_state streak anomalous", _I), ("mean spread density mean_density size", _F)),
    ),
    ("shift", SHIFT),
    ("terms", _F, 512),
    ("in_season season period missed rise_since fall_since", _I),
)


@contextmanager
def parse_version_1(snapshot: bytes) -> Iterator[State]:
    """Yield the snapshot as the newest version has it. A counter starts afresh, to learn its rate."""
    with parse_document(snapshot, "detector", 1, "snapshot") as body:
        try:
            old = np.frombuffer(zlib.decompress(base64.b64decode(body["state"])), _STATE).reshape(1)
        except zlib.error as error:
            raise ValueError(error) from None
        is_counter = Metadata.of(body["name"]).kind == "counter"
        state = np.zeros(1, STATE) if is_counter else _upgraded(old)
        state["counter"]["is_counter"] = is_counter
        yield body | {"state": state}


def _upgraded(old: np.ndarray) -> np.ndarray:
    state, anomaly = restored(np.zeros(1, STATE), old), old["anomaly"]
    state["shifts"] = restored(state["shifts"], old)
    state["shifts"]["opening"]["count"] = opening.READINGS
    state["anomaly"]["signals"] = restored(state["anomaly"]["signals"], anomaly)
    averages = zip(anomaly["envelopes"]["waiting"][0], WATCHED, strict=True)
    state["anomaly"]["waiting"] = np.concatenate([waiting[:scale] for waiting, (_, scale) in averages])

    signals = state["anomaly"]["signals"][0]
    signals["seasons"]["phase"] += STARTS
    for name in ("usual", "last", "visits"):
        seasons = zip(anomaly["seasons"][name][0], LENGTHS, strict=True)
        signals["profiles"][name] = np.concatenate([phases[:length] for phases, length in seasons])
    signals["repeats"] = np.zeros((), signals["repeats"].dtype)
    for value in anomaly["repeats"]["past"][0, : anomaly["repeats"]["count"][0]][::-1]:
        remember(signals["repeats"], value)
    return state

"""The network's starting weights. They are part of the format: a released version never changes."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fedmon.core.errors import WireError

VERSION = 1
"""The one that encoders use."""
STEPS_IN_ONE = 4096
"""A file holds each weight as a whole number of steps, which every parser reads alike."""

_loaded: dict[int, np.ndarray] = {}


def weights_file(version: int) -> Path:
    """Where the package keeps a version."""
    return Path(__file__).with_name(f"weights-v{version}.json")


def starting_weights(version: int) -> np.ndarray:
    """Load a version. An unknown one raises `WireError`."""
    if version not in _loaded:
        if not 1 <= version <= VERSION:
            raise WireError(f"the group starts from weights of version {version}; a newer fedmon has them")
        steps = json.loads(weights_file(version).read_bytes())["weights"]
        _loaded[version] = np.array(steps, np.float32) / np.float32(STEPS_IN_ONE)
    return _loaded[version]


@contextmanager
def substituted(weights: np.ndarray) -> Iterator[None]:
    """Let groups that open in this process start from other weights. No other process can decode them.

    It is for training, and for measuring on a fleet with weights that have not seen it.
    """
    before = dict(_loaded)
    _loaded[VERSION] = weights
    try:
        yield
    finally:
        _loaded.clear()
        _loaded.update(before)

"""What the sender of `auto` holds, in the form that its kernels read."""

from typing import NamedTuple

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.models.program import Program
from fedmon.protocol.policies.auto.candidates import CANDIDATES, RULE_COUNT
from fedmon.protocol.policies.auto.level import LEVELS
from fedmon.protocol.policies.auto.path import (
    PATH,
)
from fedmon.seasonality.profiles import SEASON

SENDER = np.dtype(
    [
        ("path", PATH),  # the receiver's, to the bit
        ("candidates", CANDIDATES),
        ("levels", LEVELS),
        ("season", SEASON),
        ("rule", "<i8"),
        ("row", "<i8"),  # readings seen, history included
        ("last", "<f8"),  # the last usable reading
        ("bound", "<f8"),
        ("step", "<f8"),
        ("messages", "<i8"),
        ("published_at", "<i8"),  # `messages` when the draft last became the profile
        ("profile_sent", "<i8"),
        ("model_sent", "<i8"),
        ("model_depth", "<i8"),  # how many past values it reads
        ("advises", "<i8"),  # whether a tuned model runs on the true readings
        ("shares", "<i8"),  # whether it runs on the view
        ("is_counter", "<i8"),
        ("wins", "<i8", RULE_COUNT),
    ]
)


class Tables(NamedTuple):
    """The sender's state whose size depends on the stream. Rings have a power of two as their length."""

    readings: Floats
    """A ring of the true readings, with gaps filled from the past."""
    draft: Floats
    """The seasonal profile that learns from every reading."""
    profile: Floats
    """The copy of the draft that the candidates use."""
    sent_profile: Floats
    program: Program
    model_words: Ints
    candidate_view: Floats
    """A ring of what the shared model's candidate has shown."""
    real_view: Floats
    """A ring of what the receiver has shown."""
    analogues: np.ndarray
    """Their workspace, if they advise in the tuned model's place; otherwise empty."""

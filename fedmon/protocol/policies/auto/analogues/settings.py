"""What a plan says about the method of analogues, and the room in which it works."""

from dataclasses import astuple, dataclass, fields
from typing import Annotated

import numpy as np

from fedmon.core.convert import between
from fedmon.core.settings import Settings

FAMILY = "analogues"
"""Its name in searches and reports."""
MEMORY = 2048
"""Readings in which analogues are looked for."""
MOST_NEIGHBOURS = 192
MOST_SMOOTHING = 5
LEADS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 21, 28, 38, 52, 72, 100, 140])
"""How many readings ahead a future is looked at. The far ones are few, since few paths get there."""
LEVELS = 160
"""Levels of the lattice that a path may start on, around the futures' centre."""
DISTANCE_BINS = 512


@dataclass(frozen=True)
class Analogues(Settings):
    """The settings of the method of analogues. Weights are against 1 for the shape of the latest readings."""

    neighbours: Annotated[int, between(4, MOST_NEIGHBOURS)] = 80
    """How many moments of the past are taken."""
    level_weight: Annotated[float, between(0, 100)] = 2.0
    """How much it matters that the stream stood at the same level."""
    phase_weight: Annotated[float, between(0, 100)] = 2.0
    """How much it matters that it was the same point of the season."""
    age_weight: Annotated[float, between(0, 100)] = 0.1
    """How much it matters that the moment is recent."""
    horizon: Annotated[float, between(1, 1000)] = 12.0
    """In readings: lasting one more reading is worth half as much this far ahead."""
    smoothing: Annotated[int, between(0, MOST_SMOOTHING)] = 3
    """In steps of the lattice: how much neighbouring levels share their score. Whole numbers want little."""
    period: Annotated[float, between(0, 2**24)] = 0.0
    """The fleet's season, in readings, for a stream that has no profile; 0 for none."""


WORKSPACE = np.dtype(
    [
        ("settings", [(field.name, "<f8") for field in fields(Analogues)]),
        ("proposed_at", "<i8", 2),  # the row of the latest proposal: with no base, and on the profile
        # Scratch, in steps of the lattice. Nothing in it outlasts a proposal.
        ("series", "<f4", MEMORY),  # oldest first
        ("sums", "<f8", MEMORY),  # of the series so far
        ("travels", "<f8", MEMORY),  # of the sizes of its changes
        ("distances", "<f4", MEMORY),
        ("counts", "<i4", DISTANCE_BINS),
        ("moments", "<i4", MOST_NEIGHBOURS),
        ("weights", "<f4", MOST_NEIGHBOURS),
        ("shifts", "<f4", MOST_NEIGHBOURS),  # what moves a neighbour's future to the present
        ("differences", "<f4", MOST_NEIGHBOURS),
        ("futures", "<f4", (MOST_NEIGHBOURS, len(LEADS))),
        ("shape", "<f4", len(LEADS)),
        ("rewards", "<f4", len(LEADS)),
        ("scores", "<f8", LEVELS + 1),
    ]
)


def new_workspace(settings: Analogues | None) -> np.ndarray:
    """Make an array of one `WORKSPACE`, or an empty one for a sender that uses no analogues."""
    workspace = np.zeros(int(settings is not None), WORKSPACE)
    if settings is not None:
        workspace["settings"], workspace["proposed_at"] = astuple(settings), -1
        workspace["rewards"] = np.diff(LEADS, prepend=0) / (1 + LEADS / settings.horizon)
    return workspace

"""The records that the kernels work on. A group's state is one `GROUP` and an array of `STREAM`."""

from itertools import accumulate

import numpy as np

MAX_THRESHOLDS = 8

GAUGE, COUNTER, STATE = 1, 2, 3
"""A slot's kind. A free slot has 0."""

ABSENT_FORM, MOVE, HOLD, LITERAL, GAP_FORM, STALE_FORM, RAW_FORM = range(7)
"""A reading is told not at all, by a move, as the last view, spelled out, as a marker, or by its bits."""

BITS, DECIMAL, LOGARITHMIC = range(3)
"""What a lattice's whole numbers stand for."""

NUMBER = 80
"""How many counts one kind of whole number takes."""

# Where each family of contexts starts in a group's counts.
(
    HEAD,
    TIME,
    BOUND,
    UNUSUAL,
    FORM,
    SIDE,
    FLAG,
    BIN,
    HEAD_NUMBER,
    TIME_NUMBER,
    BOUND_FLOAT,
    VALUE_FLOAT,
    GRID_NUMBER,
    ULPS_NUMBER,
    BIN_NUMBER,
    COUNTS,
) = accumulate(
    (4, 8, 8, 192, 512, 48, 8, 1536, NUMBER, 2 * NUMBER, 3 * NUMBER, 3 * NUMBER, 2 * NUMBER, NUMBER, NUMBER),
    initial=0,
)

GROUP = np.dtype(
    [
        ("learned", "i8"),  # 0 where counts alone give the probabilities
        ("max_delay", "i8"),  # for how many ticks a correction may wait inside a frame; -1 until its end
        ("ticks", "i8"),  # in the last frame
        ("tick", "i8"),  # how many have been coded
        ("time", "i8"),
        ("intervals", "i8", 3),  # between the latest times
        ("time_digits", "i8"),  # times are multiples of this power of ten
        ("time_history", "i8"),  # a bit a tick: it was off the pace
        ("bound", "f8"),  # the latest that was coded
        ("counts", "f4", (COUNTS, 2)),  # the lean of a decision towards 1, and how often it was made
    ],
    align=True,
)

STREAM = np.dtype(
    [
        ("kind", "u1"),
        ("form", "u1"),  # of the latest reading
        ("history", "u1"),  # a bit a tick: the form was unusual
        ("started", "u1"),  # it has had a finite reading
        ("signed", "u1"),  # a literal was negative; until then no view is
        ("has_fallen", "u1"),  # until then no view falls, so a counter of unknown kind is safe too
        ("noisy", "u1"),  # exact values lie a few floats off the lattice
        ("mode", "u1"),
        ("threshold_count", "u1"),
        ("grid_digits", "i1"),
        ("digits", "i1"),
        ("quiet", "i4"),  # for how many readings the view has stood
        ("last", "f8"),  # the latest finite view
        ("raw", "i8"),  # the bits of the latest reading of RAW_FORM
        ("bound", "f8"),
        ("of_reading", "f8"),
        ("grid_stride", "i8"),  # the readings' own resolution, as the encoder declared it, or 0
        ("stride", "i8"),  # between the points of the lattice
        ("width", "i8"),  # points in a bin
        ("index", "i8"),  # the middle of the latest bin
        ("ulps", "i8"),
        ("knee", "f8"),  # where a logarithmic lattice turns linear
        ("density", "f8"),  # its points for each factor of e
        ("program", "i4", 2),  # where its tuned model starts and ends in the group's programs
        ("ring", "i4", 2),  # and the past that the model reads, in the group's rings
        ("row", "i8"),
        ("hint", "f8"),  # the tuned model's forecast, in bins from `index`
        ("move", "f8"),  # the latest, in bins
        ("bin", "i8"),
        ("scale", "f8"),
        ("hold_error", "f8"),
        ("trend_error", "f8"),
        ("thresholds", "f8", MAX_THRESHOLDS),
    ],
    align=True,
)

SOURCE = np.dtype(
    [
        ("floor", "f8"),  # the least that the first view should be
        ("reading", "f8"),  # the latest finite one
        ("has_fallen", "i8"),
        ("waiting", "i8"),  # a counter's view stands until a narrower bound can be met
        ("digits", "i8"),  # with `stride`, the coarsest grid that the recent readings lie on
        ("stride", "i8"),
        ("changes", "i8"),  # how many readings that grid has been tried on
        ("patience", "i8"),  # and how many it takes to be believed
    ],
    align=True,
)
"""What only the encoder knows of a stream."""

CODER = np.dtype(
    [
        ("encoding", "i8"),
        ("address", "i8"),  # of the frame's bytes; an array would be passed as seven words in every call
        ("size", "i8"),
        ("at", "i8"),
        ("low", "i8"),
        ("range", "i8"),
        ("code", "i8"),  # in a decoder, how far the frame's number lies above `low`
        ("damaged", "i8"),
        ("waited", "i8"),  # ticks since the first correction that cannot be decoded yet, or -1
        ("corrected", "i8"),  # the latest reading was not what the decoder expected
        ("previous_form", "i8"),  # of the stream before, in this tick
        ("previous_unusual", "i8"),
        ("previous_bin", "i8"),
        ("centre", "i8"),  # the expected move, in points
        ("points", "i8"),  # from here on, the encoder's choices: the move
        ("ulps", "i8"),
        ("literal", "f8"),
        ("grid_digits", "i8"),
        ("grid_stride", "i8"),
    ],
    align=True,
)
"""The range coder's registers, and scratch. Nothing in it outlives a frame."""

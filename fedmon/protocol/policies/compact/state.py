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

LAGS, PEERS = 24, 32
"""How many of a stream's own views, and of the readings just before it in the group, its forecasts read."""
INPUTS, HIDDEN, OUTPUTS = 64, 16, 24
WEIGHTS = INPUTS * HIDDEN + HIDDEN * OUTPUTS + OUTPUTS

GROUP = np.dtype(
    [
        ("weights", "f4", WEIGHTS),  # first, where they are aligned
        ("learned", "i8"),  # the version of the starting weights, or 0 where counts give the probabilities
        ("max_delay", "i8"),  # for how many ticks a correction may wait inside a frame; -1 until its end
        ("ticks", "i8"),  # in the last frame
        ("tick", "i8"),  # how many have been coded
        ("time", "i8"),
        ("intervals", "i8", 3),  # between the latest times
        ("time_digits", "i8"),  # times are multiples of this power of ten
        ("time_history", "i8"),  # a bit a tick: it was off the pace
        ("bound", "f8"),  # the latest that was coded
        ("steps", "i8"),  # that the network has taken
        ("heard", "i8"),  # slots that have had their turn, over all ticks
        ("unrest", "f8"),  # how far the latest readings were from their own forecasts
        ("upset", "f8"),  # and how many of them were corrected against the odds
        ("moves", "f4", 2 * PEERS),  # the latest readings', as a ring that is held twice
        ("surprises", "f4", 2 * PEERS),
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
        ("has_model", "u1"),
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
        ("move", "f8"),  # the latest, in bins
        ("pull", "f8"),  # the shift of the bins that is due
        ("correction", "i8"),  # the latest bin that was not 0
        ("calm", "i8"),  # moves since then
        ("hold_error", "f8"),
        ("trend_error", "f8"),
        ("scale", "f8"),  # the usual bin, where counts give the probabilities
        # Its plan, and where that lies in the group's pools.
        ("period", "i4"),
        ("profile_at", "i4"),
        ("program_at", "i4"),
        ("program_size", "i4"),
        ("ring_at", "i4"),
        ("ring_size", "i4"),
        ("row", "i8"),  # of the next reading, as the tuned model counts
        ("followed", "i8"),  # views that the plan has taken in
        ("advice", "f4", 8),
        # The memory of its forecasts.
        ("age", "i8"),  # moves that it holds
        ("least_error", "f8"),  # among `slow_errors`
        ("cycle", "i4"),  # the place in `past` that has been the best forecast
        ("twin", "i4"),  # and the peer
        ("marks", "f4", 8),
        ("past", "f4", LAGS + 8),  # the latest views, newest first
        ("cycle_errors", "f4", LAGS),
        ("own_weights", "f4", LAGS + 8),
        ("peer_weights", "f4", PEERS),
        ("products", "f4", PEERS),  # of its moves and each peer's
        ("squares", "f4", PEERS),
        ("last_errors", "f4", 8),  # of each forecast
        ("fast_errors", "f4", 8),
        ("slow_errors", "f4", 8),
        ("shares", "f4", 8),  # how often each was the one that came true
        ("biases", "f4", HIDDEN),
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
        ("level", "f8"),  # the readings' running mean
        ("centre", "f8"),  # the middle of other bins that are on trial
        ("other_bin", "f8"),  # the latest reading's among those
        ("saved", "f8"),  # the corrections that they would have saved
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
        ("waited", "i8"),  # ticks since the first surprise that cannot be decoded yet, or -1
        ("corrected", "i8"),  # the latest reading was not what the decoder expected
        ("surprised", "i8"),  # a decision of this tick went against the odds
        ("previous_form", "i8"),  # of the stream before, in this tick
        ("previous_unusual", "i8"),
        ("previous_bin", "i8"),
        ("centre", "i8"),  # the middle of bin 0, in points
        ("chance", "f8"),  # of a correction
        ("extras", "f4", 8),  # what the stream's own regression reads beside its moves
        ("forecasts", "f4", 8),
        ("inputs", "f4", INPUTS),
        ("hidden", "f4", HIDDEN),
        ("blame", "f4", HIDDEN),
        ("shares", "f4", 8),  # of the mixture's curves
        ("means", "f4", 8),
        ("sharpness", "f4", 8),
        ("reach", "f4", 8),  # how far an offset of 1 moves a mean
        ("points", "i8"),  # from here on, the encoder's choices: the move
        ("ulps", "i8"),
        ("literal", "f8"),
        ("grid_digits", "i8"),
        ("grid_stride", "i8"),
    ],
    align=True,
)
"""The range coder's registers, and scratch. Nothing in it outlives a frame."""

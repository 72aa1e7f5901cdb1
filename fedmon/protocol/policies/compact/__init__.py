"""The `compact` policy: all streams of a group in one arithmetic-coded frame. See docs/internals/compact.md.

Both ends run the same kernels on the same state. A function named `code_*` takes what the encoder wants to
say, and returns what was said: in a decoder its argument is ignored. So the two ends cannot drift apart.

From the outside in:

    fleet, file     whole streams, and a group as a part of wire.bin
    group           one group's frames
    members         joins, leaves, thresholds and plans
    ticks           a frame's loop over times, bounds and streams
    readings        one reading; `choices` and `centring` have what only the encoder decides
    lattice         between values and whole numbers, in bins as wide as the bound allows
    moves           by how many bins a stream moves, with probabilities from counts or from `learned`
    arithmetic      the range coder
"""

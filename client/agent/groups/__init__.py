"""Streams that are read together, under the policy `compact`.

A reading's way: `forming` finds its stream a group, `assembly` makes it part of a tick, `group` puts the
tick into the history and before the detectors (`watch`), and `wire` turns ticks into frames. What is known
of each stream is one row of the `roster`.
"""

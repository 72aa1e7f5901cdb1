"""What differs between the samples at the two ends of a relay."""

import math
from collections import Counter
from datetime import datetime
from itertools import pairwise

from fedmon.protocol.bounds.error_bound import INCREASES
from scripts.live.relay.programs import Samples

_ROUNDING = 1e-9
_VICTORIA_DIGITS = 1e-11
"""VictoriaMetrics keeps about 12 significant digits."""


def differences(
    source: Samples, relayed: Samples, *, victoria: bool = False
) -> dict[str, list[tuple[str, int]]]:
    """List by series and time the samples that are `missing`, `extra` or `changed`. Empty if none are."""
    found: dict[str, list[tuple[str, int]]] = {"missing": [], "extra": [], "changed": []}
    for name in source.keys() | relayed.keys():
        sent, got = source.get(name, {}), relayed.get(name, {})
        if victoria:  # It stores no NaN.
            sent, got = ({time: text for time, text in each.items() if text != "NaN"} for each in (sent, got))
        found["missing"] += [(name, time) for time in sent.keys() - got.keys()]
        found["extra"] += [(name, time) for time in got.keys() - sent.keys()]
        for time in sent.keys() & got.keys():
            is_near = victoria and math.isclose(float(sent[time]), float(got[time]), rel_tol=_VICTORIA_DIGITS)
            if sent[time] != got[time] and not is_near:
                found["changed"].append((name, time))
    return {kind: sorted(places) for kind, places in found.items() if places}


def judge_counters(
    source: Samples, relayed: Samples, view: dict[str, list[dict[str, str]]], share: float, span: int
) -> Counter[str]:
    """Hold counters to the promise, over every run of `span` intervals. `view` has each reading's bound."""
    counts: Counter[str] = Counter()
    for name, sent in source.items():
        bound_at = {_milliseconds(row["time"]): float(row["bound"] or 0) for row in view[name]}
        true, seen = ([float(each[time]) for time in sent] for each in (sent, relayed[name]))
        bounds, steps = [bound_at[time] for time in sent], [b - a for a, b in pairwise(true)]
        for at, step in enumerate(steps):
            counts["resets"] += step < 0
            counts["false or missed resets"] += (step < 0) != (seen[at + 1] < seen[at])
            recent = steps[max(at + 1 - INCREASES, 0) : at + 1]
            allowed = share * sum(max(each, 0) for each in recent) * (1 + _ROUNDING)
            counts["readings"] += 1
            counts["inexact readings"] += seen[at + 1] != true[at + 1]
            is_held = seen[at + 1] == seen[at] and seen[at + 1] >= true[at + 1]
            counts["bounds too wide"] += min(recent) >= 0 and bounds[at + 1] > allowed and not is_held
        for first, last in zip(range(len(true)), range(span, len(true)), strict=False):
            if min(steps[first:last]) >= 0:
                error = abs((seen[last] - seen[first]) - (true[last] - true[first]))
                counts["windows"] += 1
                counts["windows past the promise"] += error > bounds[first] + bounds[last] + 4 * math.ulp(
                    true[last]
                )
    return counts


def _milliseconds(text: str) -> int:
    return round(datetime.fromisoformat(text).timestamp() * 1000)

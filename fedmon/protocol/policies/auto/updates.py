"""Writing the updates of `auto`. Each is applied as it is written, with the receiver's own functions."""

import math

from fedmon.core.arrays import Ints
from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.protocol.bounds.limits import is_off, leeway
from fedmon.protocol.policies.auto import candidates as rules
from fedmon.protocol.policies.auto.candidates import RULE_COUNT
from fedmon.protocol.policies.auto.path import (
    EXACT,
    FULL,
    GLIDE,
    JUMP,
    MODEL,
    PROFILE,
    RATES,
    TAGS,
    read_past,
    read_path,
    read_profile,
    to_steps,
)
from fedmon.protocol.policies.auto.sender_state import Tables
from fedmon.protocol.wire.numbers import from_number, next_number

LONGEST_PATH = 6
"""Words in an update, without a profile or a model's bytes."""


def room_for_words(tables: Tables, readings: int) -> int:
    """Count the most words that so many readings need. A profile's refreshes take two a message."""
    return (
        (LONGEST_PATH + 2) * readings
        + 2 * len(tables.profile)
        + len(tables.model_words)
        + len(tables.real_view)
    )


@lean_kernel
def _write_profile(sender: Record, tables: Tables, words: Ints, at: int) -> int:
    season, previous = sender.season, 0
    for ahead in range(season.period):
        steps = to_steps(tables.profile[(season.phase + ahead) % season.period], sender.step)
        words[at + ahead], previous = steps - previous, steps
    read_profile(sender.path, tables.sent_profile, words, at, season.period, sender.step)
    sender.profile_sent = True
    for rule in range(RULE_COUNT):
        if rules.BASES[rule] == PROFILE and sender.candidates.price[rule] < math.inf:
            sender.candidates.price[rule] = 0.0
    return season.period


@lean_kernel
def _write_model(sender: Record, tables: Tables, words: Ints, at: int) -> int:
    """Write the model, and the readings that it needs as lags: with a blank past it would miss for long."""
    path, readings, step = sender.path, tables.readings, sender.step
    words[at] = path.row = sender.row
    for index, word in enumerate(tables.model_words):
        words[at + 1 + index] = word
    start = at + 1 + len(tables.model_words)
    count, later = min(sender.model_depth, int(sender.candidates.count)) - 1, to_steps(path.value, step)
    for back in range(count):
        steps = to_steps(readings[(sender.row - 1 - back) & (len(readings) - 1)], step)
        words[start + back], later = steps - later, steps
    read_past(path, tables.real_view, words, start, count, step)
    read_past(path, tables.candidate_view, words, start, count, step)
    sender.model_sent, sender.candidates.price[rules.SHARED_MODEL] = True, 0.0
    return start + count - at


@lean_kernel
def _write_exact(sender: Record, value: float, limits: tuple[float, float], words: Ints, at: int) -> int:
    """Write the value as a deadband would, to within so little that the two hardly ever part."""
    path = sender.path
    ahead = sender.candidates.credit >= rules.AHEAD
    tolerance = leeway(value, sender.bound * (0.01 if ahead else 1e-6), limits)
    size, form, digits = next_number(path.form, value, tolerance)
    # A value that is a round number but for float noise meets exact ties, which that noise decides.
    if not ahead and 0.0 < abs(from_number(form, digits) - value) < 1e-4 * tolerance:
        size, form, digits = next_number(path.form, value, 0.0)
    if size == 1:
        words[at] = digits - path.digits
    else:
        words[at], words[at + 1] = digits, TAGS * form + EXACT
    read_path(path, words, at, size, sender.step, 0.0, 0.0)
    return size


@step_kernel
def _shape(sender: Record) -> int:
    """Name the form of the chosen rule's update. A path that does not glide needs no more than a jump."""
    shape = rules.SHAPES[sender.rule]
    return JUMP if shape == FULL and sender.candidates.new_keep[sender.rule] == 0.0 else shape


@step_kernel
def _write_path(sender: Record, value: float, near: float, season: float, words: Ints, at: int) -> None:
    candidates, rule, step = sender.candidates, sender.rule, sender.step
    shown, target = to_steps(value, step), to_steps(candidates.new_target[rule], step)
    words[at] = shown - to_steps(near, step)
    if _shape(sender) == JUMP:
        words[at + 1] = TAGS * (target - to_steps(sender.path.target, step)) + JUMP
        return
    start = to_steps(shown * step - season, step)
    rate = min(int(0.5 - 2.0 * math.log2(1.0 - candidates.new_keep[rule])), RATES - 1)
    if rules.SHAPES[rule] == GLIDE:
        words[at + 1] = TAGS * (RATES * (target - start) + rate) + GLIDE
    else:
        # The path starts at this reading, a step before the proposal does.
        distance = (candidates.new_target[rule] - candidates.new_start[rule]) / candidates.new_keep[rule]
        words[at + 1] = target - to_steps(distance, step) - start
        words[at + 2] = RATES * to_steps(distance, step) + rate


@lean_kernel
def _write_proposal(sender: Record, tables: Tables, value: float, near: float, words: Ints, at: int) -> int:
    """Write the update that starts the chosen rule's path, apply it, and return its size."""
    path, base = sender.path, rules.BASES[sender.rule]
    size = inner = 2 + (_shape(sender) == FULL)
    new_profile, new_model = (
        base == PROFILE and not sender.profile_sent,
        base == MODEL and not sender.model_sent,
    )
    if base != path.base or new_profile or new_model:
        words[at], words[at + 1] = base, inner
        path.base, at, size = base, at + 2, size + 2
        if new_profile:
            size += _write_profile(sender, tables, words, at + inner)
    season = tables.sent_profile[path.phase] if base == PROFILE else 0.0
    _write_path(sender, value, near, season, words, at)
    read_path(path, words, at, inner, sender.step, near, season)
    if new_model:
        size += _write_model(sender, tables, words, at + inner)
    return size


@step_kernel
def _write_rise(sender: Record, value: float, near: float, words: Ints, at: int) -> int:
    """Write and apply a counter's update, whose path climbs in a straight line from `value`."""
    start, step = to_steps(value, sender.step), sender.step
    climb = max(to_steps(sender.candidates.new_target[sender.rule], step) - start, 0)
    words[at], words[at + 1] = start - to_steps(near, step), TAGS * (RATES * climb + RATES - 1) + GLIDE
    read_path(sender.path, words, at, 2, step, near, 0.0)
    return 2


@step_kernel
def _nearest_on_lattice(value: float, step: float, limits: tuple[float, float]) -> float:
    """Round to the lattice, toward the inside of the limits. There may be no point within them."""
    rounded = to_steps(min(max(value, limits[0]), limits[1]), step) * step
    return rounded + step if rounded < limits[0] else rounded - step if rounded > limits[1] else rounded


@lean_kernel
def write_update(
    sender: Record,
    tables: Tables,
    value: float,
    shown: float,
    limits: tuple[float, float],
    words: Ints,
    at: int,
) -> int:
    """Write and apply the update that replaces `shown` by the path of `sender.rule`, and return its size."""
    near, aim = sender.path.value if sender.path.base == MODEL else shown, value
    if sender.is_counter:  # Having no model, a counter has a ring of just its last view.
        limits, aim = (max(limits[0], tables.real_view[0]), limits[1]), value - sender.bound / 2
    if sender.rule != rules.DEADBAND:
        aim = _nearest_on_lattice(aim, sender.step, limits)
        sender.rule = rules.DEADBAND if is_off(aim, value, sender.bound, limits) else sender.rule
    if sender.rule == rules.DEADBAND:
        return _write_exact(sender, value, limits, words, at)
    if sender.is_counter:
        return _write_rise(sender, aim, near, words, at)
    return _write_proposal(sender, tables, aim, near, words, at)

"""The node's loop under `auto`: run the shadows, and steer the shared path with updates."""

import math
from typing import NamedTuple

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.kernels import ZERO, Record, lean_kernel, step_kernel
from fedmon.models.program import Program
from fedmon.protocol.policies.auto import candidates as rules
from fedmon.protocol.policies.auto.candidates import RULE_COUNT, SHADOWS
from fedmon.protocol.policies.auto.level import LEVELS, set_bins, vote
from fedmon.protocol.policies.auto.path import (
    EXACT,
    FULL,
    GLIDE,
    JUMP,
    MODEL,
    PATH,
    PROFILE,
    RATES,
    TAGS,
    advance,
    lattice_step,
    read_past,
    read_path,
    read_profile,
    run_model,
    to_steps,
)
from fedmon.protocol.wire.numbers import from_number, next_number
from fedmon.seasonality.profiles import SEASON, learn_season, next_phase

SMALLEST, LARGEST = 1e-100, 1e100
"""Outside these bounds, and for readings of more than `_REACH` bounds, only the deadband runs."""
_REACH = 2.0**40
BYTES_A_MESSAGE = 24
"""What a message is taken to be worth when a profile or a model has to earn its size."""
LONGEST_PATH = 6
"""Words in an update, without a profile or a model's bytes."""

NODE = np.dtype(
    [
        ("path", PATH),  # the receiver's, to the bit
        ("shadows", SHADOWS),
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
        ("wins", "<i8", RULE_COUNT),
    ]
)


class Tables(NamedTuple):
    """The node's state whose size depends on the stream. Rings have a power of two as their length."""

    readings: Floats
    """A ring of the true readings, with gaps filled from the past."""
    draft: Floats
    """The seasonal profile that learns from every reading."""
    profile: Floats
    """The copy of the draft that the shadows use."""
    sent_profile: Floats
    program: Program
    model_words: Ints
    shadow_view: Floats
    """A ring of what the shared model's shadow has shown."""
    real_view: Floats
    """A ring of what the receiver has shown."""


@step_kernel
def _advise(node: Record, tables: Tables, time: int, rest: float, bound: float, speaks: bool) -> None:
    """Make the tuned model's proposals. It is costly, so it runs only if one of them is needed."""
    shadows, season = node.shadows, node.season
    needed = speaks or rules.misses(shadows, rules.ADVICE, node.last, bound)
    if needed or (season.period > 0 and rules.misses(shadows, rules.SEASON_ADVICE, rest, bound)):
        forecast = run_model(tables.program, tables.readings, node.row + 1, time)
        rules.propose(shadows, rules.ADVICE, forecast, forecast, 0.0)
        if season.period > 0:
            start = forecast - tables.profile[(season.phase + 1) % season.period]
            keep = 1.0 - 1.0 / shadows.settings.return_time
            rules.propose(shadows, rules.SEASON_ADVICE, start, shadows.season_mean, keep)


@lean_kernel
def _write_profile(node: Record, tables: Tables, words: Ints, at: int) -> int:
    season, previous = node.season, 0
    for ahead in range(season.period):
        steps = to_steps(tables.profile[(season.phase + ahead) % season.period], node.step)
        words[at + ahead], previous = steps - previous, steps
    read_profile(node.path, tables.sent_profile, words, at, season.period, node.step)
    node.profile_sent = True
    for rule in range(RULE_COUNT):
        if rules.BASES[rule] == PROFILE and node.shadows.price[rule] < math.inf:
            node.shadows.price[rule] = 0.0
    return season.period


@lean_kernel
def _write_model(node: Record, tables: Tables, words: Ints, at: int) -> int:
    """The model, and the readings that it needs as lags: with a blank past it would miss for long."""
    path, readings, step = node.path, tables.readings, node.step
    words[at] = path.row = node.row
    for index, word in enumerate(tables.model_words):
        words[at + 1 + index] = word
    start = at + 1 + len(tables.model_words)
    count, later = min(node.model_depth, int(node.shadows.count)) - 1, to_steps(path.value, step)
    for back in range(count):
        steps = to_steps(readings[(node.row - 1 - back) & (len(readings) - 1)], step)
        words[start + back], later = steps - later, steps
    read_past(path, tables.real_view, words, start, count, step)
    read_past(path, tables.shadow_view, words, start, count, step)
    node.model_sent, node.shadows.price[rules.SHARED_MODEL] = True, 0.0
    return start + count - at


@lean_kernel
def _write_exact(node: Record, value: float, words: Ints, at: int) -> int:
    """As a deadband would, to within so little that the two hardly ever part."""
    path = node.path
    ahead = node.shadows.credit >= rules.AHEAD
    tolerance = node.bound * (0.01 if ahead else 1e-6)
    size, form, digits = next_number(path.form, value, tolerance)
    # A value that is a round number but for float noise meets exact ties, which that noise decides.
    if not ahead and 0.0 < abs(from_number(form, digits) - value) < 1e-4 * tolerance:
        size, form, digits = next_number(path.form, value, 0.0)
    if size == 1:
        words[at] = digits - path.digits
    else:
        words[at], words[at + 1] = digits, TAGS * form + EXACT
    read_path(path, words, at, size, node.step, 0.0, 0.0)
    return size


@step_kernel
def _write_path(node: Record, value: float, near: float, season: float, words: Ints, at: int) -> None:
    shadows, rule, step = node.shadows, node.rule, node.step
    shown, target = to_steps(value, step), to_steps(shadows.new_target[rule], step)
    words[at] = shown - to_steps(near, step)
    if rules.SHAPES[rule] == JUMP:
        words[at + 1] = TAGS * (target - to_steps(node.path.target, step)) + JUMP
        return
    start = to_steps(shown * step - season, step)
    rate = min(int(0.5 - 2.0 * math.log2(1.0 - shadows.new_keep[rule])), RATES - 1)
    if rules.SHAPES[rule] == GLIDE:
        words[at + 1] = TAGS * (RATES * (target - start) + rate) + GLIDE
    else:
        # The path starts at this reading, a step before the proposal does.
        distance = (shadows.new_target[rule] - shadows.new_start[rule]) / shadows.new_keep[rule]
        words[at + 1] = target - to_steps(distance, step) - start
        words[at + 2] = RATES * to_steps(distance, step) + rate


@lean_kernel
def _write_update(node: Record, tables: Tables, value: float, near: float, words: Ints, at: int) -> int:
    """Write the update that starts the chosen rule's path, apply it, and return its size."""
    path, base = node.path, rules.BASES[node.rule]
    size = inner = 2 + (rules.SHAPES[node.rule] == FULL)
    new_profile, new_model = base == PROFILE and not node.profile_sent, base == MODEL and not node.model_sent
    if base != path.base or new_profile or new_model:
        words[at], words[at + 1] = base, inner
        path.base, at, size = base, at + 2, size + 2
        if new_profile:
            size += _write_profile(node, tables, words, at + inner)
    season = tables.sent_profile[path.phase] if base == PROFILE else 0.0
    _write_path(node, value, near, season, words, at)
    read_path(path, words, at, inner, node.step, near, season)
    if new_model:
        size += _write_model(node, tables, words, at + inner)
    return size


@lean_kernel
def _publish(node: Record, tables: Tables) -> None:
    """Refresh the profile, at a cost of about two bytes for each message since the last time."""
    for phase in range(node.season.period):
        tables.profile[phase] = tables.draft[phase]
    node.published_at, node.profile_sent = node.messages, False


@lean_kernel
def _run_tuned(
    node: Record,
    tables: Tables,
    time: int,
    next_time: int,
    rest: float,
    bound: float,
    missed: bool,
    speaks: bool,
) -> None:
    """Run the tuned model's shadows on a reading."""
    shadows, value = node.shadows, node.last
    if node.advises:
        _advise(node, tables, next_time, rest, bound, speaks)
        rules.run_shadow(shadows, rules.ADVICE, value, bound, missed)
        if node.season.period > 0:
            rules.run_shadow(shadows, rules.SEASON_ADVICE, rest, bound, missed)
        else:  # With no profile, it is the same rule.
            shadows.all_savings[rules.SEASON_ADVICE] = shadows.all_savings[rules.ADVICE]
    if node.shares:
        predicted = run_model(tables.program, tables.shadow_view, node.row, time)
        model_missed = not abs(predicted - value) <= bound
        rules.count_message(shadows, rules.SHARED_MODEL, model_missed, missed)
        tables.shadow_view[node.row & (len(tables.shadow_view) - 1)] = value if model_missed else predicted


@step_kernel
def _run_plain(node: Record, value: float, bound: float) -> bool:
    """Run the shadows that have no base, and return whether the deadband's speaks."""
    shadows, levels = node.shadows, node.levels
    vote(levels, value, node.bound, shadows.settings.recent_memory, shadows.settings.usual_memory)
    rules.propose_plain(shadows, value, node.bound, levels.recent * levels.width, levels.usual * levels.width)
    stride = value - shadows.target[rules.DEADBAND]
    missed = not abs(stride) <= bound
    shadows.deadband_messages += missed
    if missed and bound > 0:
        rules.note_stride(shadows, stride / bound)
    for rule in range(rules.SEASON_HOLD):
        rules.run_shadow(shadows, rule, value, bound, missed)
    return missed


@step_kernel
def _run_seasonal(node: Record, tables: Tables, value: float, bound: float, missed: bool) -> float:
    """Let the draft learn, run the shadows that stand on the profile, and return the reading less it."""
    shadows, season, draft = node.shadows, node.season, tables.draft
    rest = value - tables.profile[season.phase]
    if shadows.count == 1:  # a plan's profile comes without a level
        season.level = shadows.season_mean = shadows.season_level = rest
    before = tables.readings[(node.row - season.period) & (len(tables.readings) - 1)]
    if season.period >= min(len(tables.readings), shadows.count):
        before = draft[season.phase] + season.level
    draft[season.phase] = learn_season(season, draft[season.phase], value, before, node.bound)
    rules.propose_seasonal(shadows, rest, max(node.bound, 2.0 * season.spread))
    for rule in range(rules.SEASON_HOLD, rules.ADVICE):
        rules.run_shadow(shadows, rule, rest, bound, missed)
    return rest


def room_for_words(tables: Tables, readings: int) -> int:
    """The most that `steer` writes. A profile is refreshed once in half as many messages as it has words."""
    return (
        (LONGEST_PATH + 2) * readings
        + 2 * len(tables.profile)
        + len(tables.model_words)
        + len(tables.real_view)
    )


@lean_kernel
def steer(
    state: np.ndarray,
    tables: Tables,
    spacing: int,
    values: Floats,
    times: Ints,
    bounds: Floats,
    forced: Bools,
    sizes: Ints,
    views: Floats,
    words: Ints,
) -> int:
    """Decide each reading: fill `sizes`, `views` and `words`, and return the number of words."""
    node = state[0]
    path, shadows, season = node.path, node.shadows, node.season
    readings, sent_profile, shadow_view, view = (
        tables.readings,
        tables.sent_profile,
        tables.shadow_view,
        tables.real_view,
    )
    at = ZERO
    for row in range(len(values)):
        value, bound = values[row], bounds[row]
        base = sent_profile[path.phase] if path.base == PROFILE else 0.0
        if path.base == MODEL:
            base = run_model(tables.program, view, path.row, times[row])
        shown = base + path.target + path.offset
        speaks = forced[row] or not (abs(shown - value) <= bound or math.isnan(value))
        if bound != node.bound:
            node.bound, node.step = bound, lattice_step(bound)
            set_bins(node.levels, node.step)

        usable = SMALLEST < bound < LARGEST and abs(value) < _REACH * bound
        node.last = value if usable else node.last
        readings[node.row & (len(readings) - 1)] = node.last
        if usable:
            # Where the node has to speak, so do all shadows.
            limit = -1.0 if forced[row] else bound
            missed = _run_plain(node, value, limit)
            rest = _run_seasonal(node, tables, value, limit, missed) if season.period > 0 else value
            if node.advises or node.shares:
                _run_tuned(node, tables, times[row], times[row] + spacing, rest, limit, missed, speaks)
            if missed or speaks:
                rules.settle(shadows, np.float64(missed) - np.float64(speaks))
        else:
            shadow_view[node.row & (len(shadow_view) - 1)] = node.last
            shadows.target[rules.DEADBAND] = value if speaks else shadows.target[rules.DEADBAND]

        sizes[row] = 0
        if speaks:
            node.rule = rules.choose(shadows, node.rule) if usable else rules.DEADBAND
            if node.rule == rules.DEADBAND:
                sizes[row] = _write_exact(node, value, words, at)
            else:
                near = path.value if path.base == MODEL else shown
                sizes[row] = _write_update(node, tables, value, near, words, at)
            at += sizes[row]
            shown = path.value
            node.messages += 1
            if season.period > 0 and node.messages - node.published_at >= season.period // 2 + 4:
                _publish(node, tables)
        views[row] = view[path.row & (len(view) - 1)] = shown
        node.wins[node.rule] += 1
        node.row += 1
        advance(path)
        next_phase(season)
    return at

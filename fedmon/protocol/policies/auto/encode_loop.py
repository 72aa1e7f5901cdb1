"""The encode loop of `auto`: run the candidates, and correct the shared path with updates."""

import math
from typing import NamedTuple

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.kernels import ZERO, Record, lean_kernel, step_kernel
from fedmon.models.program import Program
from fedmon.protocol.policies.auto import candidates as rules
from fedmon.protocol.policies.auto.candidates import CANDIDATES, RULE_COUNT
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


@step_kernel
def _advise(sender: Record, tables: Tables, time: int, rest: float, bound: float, speaks: bool) -> None:
    """Make the tuned model's proposals. It is costly, so it runs only if one of them is needed."""
    candidates, season = sender.candidates, sender.season
    needed = speaks or rules.misses(candidates, rules.ADVICE, sender.last, bound)
    if needed or (season.period > 0 and rules.misses(candidates, rules.SEASON_ADVICE, rest, bound)):
        forecast = run_model(tables.program, tables.readings, sender.row + 1, time)
        rules.propose(candidates, rules.ADVICE, forecast, forecast, 0.0)
        if season.period > 0:
            start = forecast - tables.profile[(season.phase + 1) % season.period]
            keep = 1.0 - 1.0 / candidates.settings.return_time
            rules.propose(candidates, rules.SEASON_ADVICE, start, candidates.season_mean, keep)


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
def _write_exact(sender: Record, value: float, words: Ints, at: int) -> int:
    """Write the value as a deadband would, to within so little that the two hardly ever part."""
    path = sender.path
    ahead = sender.candidates.credit >= rules.AHEAD
    tolerance = sender.bound * (0.01 if ahead else 1e-6)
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
def _write_path(sender: Record, value: float, near: float, season: float, words: Ints, at: int) -> None:
    candidates, rule, step = sender.candidates, sender.rule, sender.step
    shown, target = to_steps(value, step), to_steps(candidates.new_target[rule], step)
    words[at] = shown - to_steps(near, step)
    if rules.SHAPES[rule] == JUMP:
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
def _write_update(sender: Record, tables: Tables, value: float, near: float, words: Ints, at: int) -> int:
    """Write the update that starts the chosen rule's path, apply it, and return its size."""
    path, base = sender.path, rules.BASES[sender.rule]
    size = inner = 2 + (rules.SHAPES[sender.rule] == FULL)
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


@lean_kernel
def _publish(sender: Record, tables: Tables) -> None:
    """Refresh the profile, at a cost of about two bytes for each message since the last time."""
    for phase in range(sender.season.period):
        tables.profile[phase] = tables.draft[phase]
    sender.published_at, sender.profile_sent = sender.messages, False


@lean_kernel
def _run_tuned(
    sender: Record,
    tables: Tables,
    time: int,
    next_time: int,
    rest: float,
    bound: float,
    missed: bool,
    speaks: bool,
) -> None:
    """Run the tuned model's candidates on a reading."""
    candidates, value = sender.candidates, sender.last
    if sender.advises:
        _advise(sender, tables, next_time, rest, bound, speaks)
        rules.run_candidate(candidates, rules.ADVICE, value, bound, missed)
        if sender.season.period > 0:
            rules.run_candidate(candidates, rules.SEASON_ADVICE, rest, bound, missed)
        else:  # With no profile, it is the same rule.
            candidates.all_savings[rules.SEASON_ADVICE] = candidates.all_savings[rules.ADVICE]
    if sender.shares:
        predicted = run_model(tables.program, tables.candidate_view, sender.row, time)
        model_missed = not abs(predicted - value) <= bound
        rules.count_message(candidates, rules.SHARED_MODEL, model_missed, missed)
        tables.candidate_view[sender.row & (len(tables.candidate_view) - 1)] = (
            value if model_missed else predicted
        )


@step_kernel
def _run_plain(sender: Record, value: float, bound: float) -> bool:
    """Run the candidates that have no base, and return whether the deadband's speaks."""
    candidates, levels = sender.candidates, sender.levels
    vote(levels, value, sender.bound, candidates.settings.recent_memory, candidates.settings.usual_memory)
    rules.propose_plain(
        candidates, value, sender.bound, levels.recent * levels.width, levels.usual * levels.width
    )
    stride = value - candidates.target[rules.DEADBAND]
    missed = not abs(stride) <= bound
    candidates.deadband_messages += missed
    if missed and bound > 0:
        rules.note_stride(candidates, stride / bound)
    for rule in range(rules.SEASON_HOLD):
        rules.run_candidate(candidates, rule, value, bound, missed)
    return missed


@step_kernel
def _run_seasonal(sender: Record, tables: Tables, value: float, bound: float, missed: bool) -> float:
    """Let the draft learn, run the candidates that stand on the profile, and return the reading less it."""
    candidates, season, draft = sender.candidates, sender.season, tables.draft
    rest = value - tables.profile[season.phase]
    if candidates.count == 1:  # a plan's profile comes without a level
        season.level = candidates.season_mean = candidates.season_level = rest
    before = tables.readings[(sender.row - season.period) & (len(tables.readings) - 1)]
    if season.period >= min(len(tables.readings), candidates.count):
        before = draft[season.phase] + season.level
    draft[season.phase] = learn_season(season, draft[season.phase], value, before, sender.bound)
    rules.propose_seasonal(candidates, rest, max(sender.bound, 2.0 * season.spread))
    for rule in range(rules.SEASON_HOLD, rules.ADVICE):
        rules.run_candidate(candidates, rule, rest, bound, missed)
    return rest


def room_for_words(tables: Tables, readings: int) -> int:
    """Count the most words that so many readings need. A profile's refreshes take two a message."""
    return (
        (LONGEST_PATH + 2) * readings
        + 2 * len(tables.profile)
        + len(tables.model_words)
        + len(tables.real_view)
    )


@lean_kernel
def encode_readings(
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
    sender = state[0]
    path, candidates, season = sender.path, sender.candidates, sender.season
    readings, sent_profile, candidate_view, view = (
        tables.readings,
        tables.sent_profile,
        tables.candidate_view,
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
        if bound != sender.bound:
            sender.bound, sender.step = bound, lattice_step(bound)
            set_bins(sender.levels, sender.step)

        usable = SMALLEST < bound < LARGEST and abs(value) < _REACH * bound
        sender.last = value if usable else sender.last
        readings[sender.row & (len(readings) - 1)] = sender.last
        if usable:
            # Where the sender has to speak, so do all candidates.
            limit = -1.0 if forced[row] else bound
            missed = _run_plain(sender, value, limit)
            rest = _run_seasonal(sender, tables, value, limit, missed) if season.period > 0 else value
            if sender.advises or sender.shares:
                _run_tuned(sender, tables, times[row], times[row] + spacing, rest, limit, missed, speaks)
            if missed or speaks:
                rules.settle(candidates, np.float64(missed) - np.float64(speaks))
        else:
            candidate_view[sender.row & (len(candidate_view) - 1)] = sender.last
            candidates.target[rules.DEADBAND] = value if speaks else candidates.target[rules.DEADBAND]

        sizes[row] = 0
        if speaks:
            sender.rule = rules.choose(candidates, sender.rule) if usable else rules.DEADBAND
            if sender.rule == rules.DEADBAND:
                sizes[row] = _write_exact(sender, value, words, at)
            else:
                near = path.value if path.base == MODEL else shown
                sizes[row] = _write_update(sender, tables, value, near, words, at)
            at += sizes[row]
            shown = path.value
            sender.messages += 1
            if season.period > 0 and sender.messages - sender.published_at >= season.period // 2 + 4:
                _publish(sender, tables)
        views[row] = view[path.row & (len(view) - 1)] = shown
        sender.wins[sender.rule] += 1
        sender.row += 1
        advance(path)
        next_phase(season)
    return at

"""The encode loop of `auto`: run the candidates, and correct the shared path with updates."""

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.kernels import ZERO, Record, lean_kernel, step_kernel
from fedmon.protocol.bounds.limits import is_off, limits_at
from fedmon.protocol.policies.auto import candidates as rules
from fedmon.protocol.policies.auto.analogues.paths import pick_path
from fedmon.protocol.policies.auto.level import set_bins, vote
from fedmon.protocol.policies.auto.path import (
    MODEL,
    PROFILE,
    advance,
    lattice_step,
    run_model,
)
from fedmon.protocol.policies.auto.sender_state import Tables
from fedmon.protocol.policies.auto.updates import write_update
from fedmon.protocol.policies.base import Readings
from fedmon.seasonality.profiles import learn_season, next_phase

SMALLEST, LARGEST = 1e-100, 1e100
"""Outside these bounds, and for readings of more than `_REACH` bounds, only the deadband runs."""
_REACH = 2.0**40
BYTES_A_MESSAGE = 24
"""What a message is taken to be worth when a profile or a model has to earn its size."""
_EDGE = 1.001
"""A view at the very edge of its limits, as an idle counter's is, must not miss by rounding."""

Band = tuple[float, float]
"""Where a candidate has to be: how far the band's middle is above the reading, and its half width."""


@step_kernel
def _band(value: float, bound: float, limits: tuple[float, float]) -> Band:
    below, above = min(bound, value - limits[0]), min(bound, limits[1] - value)
    return (0.0, bound) if below == above == bound else ((above - below) / 2, _EDGE * (above + below) / 2)


@lean_kernel
def _consult_analogues(sender: Record, tables: Tables, rule: int) -> None:
    """Make the analogues' proposal for one of the two rules of advice, unless it is made already."""
    space, season, seasonal = tables.analogues[0], sender.season, rule - rules.ADVICE
    if space.proposed_at[seasonal] != sender.row:
        space.proposed_at[seasonal] = sender.row
        ring, seen = tables.readings, int(sender.candidates.count)
        profile, period = tables.profile[: season.period * seasonal], season.period or space.settings.period
        start, target, keep = pick_path(
            space, ring, sender.row, seen, profile, season.phase, period, sender.bound, sender.step
        )
        rules.propose(sender.candidates, rule, start, target, keep)


@step_kernel
def _advise(
    sender: Record, tables: Tables, time: int, value: float, rest: float, bound: float, speaks: bool
) -> None:
    """Make the tuned model's proposals. It is costly, so it runs only if one of them is needed."""
    candidates, season = sender.candidates, sender.season
    if len(tables.analogues):
        if rules.misses(candidates, rules.ADVICE, value, bound):
            _consult_analogues(sender, tables, rules.ADVICE)
        if season.period > 0 and rules.misses(candidates, rules.SEASON_ADVICE, rest, bound):
            _consult_analogues(sender, tables, rules.SEASON_ADVICE)
        return
    needed = speaks or rules.misses(candidates, rules.ADVICE, value, bound)
    if needed or (season.period > 0 and rules.misses(candidates, rules.SEASON_ADVICE, rest, bound)):
        forecast = run_model(tables.program, tables.readings, sender.row + 1, time)
        rules.propose(candidates, rules.ADVICE, forecast, forecast, 0.0)
        if season.period > 0:
            start = forecast - tables.profile[(season.phase + 1) % season.period]
            keep = 1.0 - 1.0 / candidates.settings.return_time
            rules.propose(candidates, rules.SEASON_ADVICE, start, candidates.season_mean, keep)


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
    band: Band,
    missed: bool,
    speaks: bool,
) -> None:
    """Run the tuned model's candidates on a reading."""
    shift, bound = band
    candidates, value, rest = sender.candidates, sender.last + shift, rest + shift
    if sender.advises:
        _advise(sender, tables, next_time, value, rest, bound, speaks)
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
def _run_plain(sender: Record, value: float, band: Band) -> bool:
    """Run the candidates that have no base, and return whether the deadband's speaks."""
    candidates, levels = sender.candidates, sender.levels
    vote(levels, value, sender.bound, candidates.settings.recent_memory, candidates.settings.usual_memory)
    rules.propose_plain(
        candidates, value, sender.bound, levels.recent * levels.width, levels.usual * levels.width
    )
    if sender.is_counter:
        rules.propose_rising(candidates, value - sender.bound / 2)
    shift, bound = band
    stride = value + shift - candidates.target[rules.DEADBAND]
    missed = not abs(stride) <= bound
    candidates.deadband_messages += missed
    if missed and bound > 0:
        rules.note_stride(candidates, (stride - shift) / sender.bound)
    for rule in range(rules.SEASON_HOLD):
        rules.run_candidate(candidates, rule, value + shift, bound, missed)
    return missed


@step_kernel
def _run_seasonal(sender: Record, tables: Tables, value: float, band: Band, missed: bool) -> float:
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
        rules.run_candidate(candidates, rule, rest + band[0], band[1], missed)
    return rest


@lean_kernel
def encode_readings(
    state: np.ndarray,
    tables: Tables,
    spacing: int,
    given: Readings,
    sizes: Ints,
    views: Floats,
    words: Ints,
) -> int:
    """Decide each reading: fill `sizes`, `views` and `words`, and return the number of words."""
    sender = state[0]
    values, times, bounds, forced, all_limits = given
    path, candidates, season = sender.path, sender.candidates, sender.season
    readings, sent_profile, candidate_view, view = (
        tables.readings,
        tables.sent_profile,
        tables.candidate_view,
        tables.real_view,
    )
    at = ZERO
    for row in range(len(values)):
        value, bound, limits = values[row], bounds[row], limits_at(all_limits, row)
        base = sent_profile[path.phase] if path.base == PROFILE else 0.0
        if path.base == MODEL:
            base = run_model(tables.program, view, path.row, times[row])
        shown = base + path.target + path.offset
        speaks = forced[row] or is_off(shown, value, bound, limits)
        if bound != sender.bound:
            sender.bound, sender.step = bound, lattice_step(bound)
            set_bins(sender.levels, sender.step)

        usable = SMALLEST < bound < LARGEST and abs(value) < _REACH * bound
        sender.last = value if usable else sender.last
        readings[sender.row & (len(readings) - 1)] = sender.last
        if usable:
            # Where the sender has to speak, so do all candidates.
            band = (0.0, -1.0) if forced[row] else _band(value, bound, limits)
            missed = _run_plain(sender, value, band)
            rest = _run_seasonal(sender, tables, value, band, missed) if season.period > 0 else value
            if sender.advises or sender.shares:
                _run_tuned(sender, tables, times[row], times[row] + spacing, rest, band, missed, speaks)
            if missed or speaks:
                rules.settle(candidates, np.float64(missed) - np.float64(speaks))
        else:
            candidate_view[sender.row & (len(candidate_view) - 1)] = sender.last
            candidates.target[rules.DEADBAND] = value if speaks else candidates.target[rules.DEADBAND]

        sizes[row] = 0
        if speaks:
            sender.rule = rules.choose(candidates, sender.rule) if usable else rules.DEADBAND
            if len(tables.analogues) and rules.ADVICE <= sender.rule <= rules.SEASON_ADVICE:
                _consult_analogues(sender, tables, sender.rule)
            sizes[row] = write_update(sender, tables, value, shown, limits, words, at)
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

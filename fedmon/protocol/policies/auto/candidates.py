"""The candidates of `auto`, and the sender's choice among them.

A *rule* proposes, from the true readings, the path that an update would start now. Every rule runs
as a *candidate*, which counts the messages that it would have sent. The sender follows the rule with the
fewest, but leaves the deadband only on evidence: on a random walk nothing beats a deadband, and
any lead is luck.
"""

from typing import NamedTuple

import numpy as np

from fedmon.core.kernels import Record, lean_kernel, step_kernel, variable
from fedmon.protocol.policies.auto.path import (
    EXACT,
    FULL,
    GLIDE,
    JUMP,
    MODEL,
    NO_BASE,
    PROFILE,
    TIME_CONSTANTS,
    VANISHING,
)
from fedmon.protocol.policies.auto.rule_settings import SETTINGS


class PathRule(NamedTuple):
    name: str
    """As reports show it. `{}` is the tuned model's family."""
    base: int
    shape: int


RULES = (
    PathRule("deadband", NO_BASE, EXACT),
    PathRule("recent level", NO_BASE, JUMP),
    PathRule("usual level", NO_BASE, JUMP),
    PathRule("trend", NO_BASE, GLIDE),
    PathRule("trend", NO_BASE, GLIDE),
    PathRule("trend", NO_BASE, GLIDE),
    PathRule("trend", NO_BASE, FULL),
    PathRule("return to mean", NO_BASE, GLIDE),
    PathRule("seasonal", PROFILE, JUMP),
    PathRule("seasonal", PROFILE, JUMP),
    PathRule("seasonal", PROFILE, GLIDE),
    PathRule("seasonal", PROFILE, GLIDE),
    PathRule("{}", NO_BASE, FULL),
    PathRule("{}", PROFILE, FULL),
    PathRule("{}", MODEL, JUMP),
)
(
    DEADBAND,
    RECENT_LEVEL,
    USUAL_LEVEL,
    LEAN,  # follows the slope, but not so far that a stream which stops would leave the band
    DAMPED_TREND,
    LINE,
    LONG_TREND,
    RETURN,
    SEASON_HOLD,
    SEASON_LEVEL,
    SEASON_SLOW_RETURN,
    SEASON_FAST_RETURN,
    ADVICE,  # what the tuned model or the analogues make of the true readings, which only the sender has
    SEASON_ADVICE,
    SHARED_MODEL,  # the tuned model on both ends
) = map(variable, range(len(RULES)))
RULE_COUNT = len(RULES)
BASES = np.array([rule.base for rule in RULES])
SHAPES = np.array([rule.shape for rule in RULES])
MAY_FALL = ~np.isin(np.arange(RULE_COUNT), (DEADBAND, DAMPED_TREND, LINE, LONG_TREND))
"""The rules that a counter does without."""

_MEMORY, _LATE_MEMORY = 0.99, 0.9
"""What a message leaves of the evidence."""
_DEEP_DEBT, _MEMORY_IN_DEBT = 3.0, 0.5
"""So many messages behind the deadband, a stream is unlike its past, and each loss halves the evidence."""
AHEAD = 3.0
"""With this many messages saved, the sender risks only its winnings."""
_MOST_CREDIT = 50.0

# In readings. All are among the wire's time constants.
_FAST_RETURN = 3.0
_LONG_DAMPING = 256.0
_STRAIGHT = float(TIME_CONSTANTS[-1])

_FAST_GAIN, _SLOW_GAIN = 0.25, 0.04
_LEAN_READINGS = 300.0
_LONGEST_STRIDE = 4.0

# How many standard errors a rule's savings must be above 0.
_ON_A_RANDOM_WALK, _OTHERWISE, _FOR_A_BOLD_RULE = 3.0, 0.7, 1.5
_PULL_IS_REAL = 3.3
# Head starts, in messages.
_IF_SMOOTH, _IF_PULLED, _IF_CURRENT = 5.0, 2.0, 0.5
_MOST_ON_TRUST = 3.0
"""A stream unlike its fleet is not held to the fleet's rule: only so much of a head start excuses losses."""
_MOST_LATE_LOSS = 2.0
"""A rule that has lately sent this many messages more than the deadband sits out, whatever its record."""

CANDIDATES = np.dtype(
    [
        ("settings", [(name, "<f8") for name in SETTINGS]),
        # What the readings have been like.
        *((name, "<f8") for name in ("count", "last", "change", "older_change", "mean")),
        *((name, "<f8") for name in ("fast", "fast_twice", "slow", "slow_twice")),
        *((name, "<f8") for name in ("season_mean", "season_level")),
        # Evidence that they are no random walk, in units of ε.
        *((name, "<f8") for name in ("pull", "pull_squares", "change_squares", "stride_squares", "strides")),
        ("credit", "<f8"),  # messages that the sender has saved against a deadband, history included
        ("balance", "<f8"),  # the same without the history
        ("deadband_messages", "<f8"),
        # For each rule: its proposal for the next reading, its candidate's path, and its record.
        *((name, "<f8", RULE_COUNT) for name in ("new_start", "new_target", "new_keep")),
        *((name, "<f8", RULE_COUNT) for name in ("target", "offset", "keep")),
        ("savings", "<f8", RULE_COUNT),  # messages fewer than the deadband's
        ("late_savings", "<f8", RULE_COUNT),
        ("all_savings", "<f8", RULE_COUNT),  # never discounted
        ("head_start", "<f8", RULE_COUNT),  # savings on the strength of the fleet's histories
        ("disputes", "<f8", RULE_COUNT),  # readings at which only one of the two spoke: the savings' variance
        ("price", "<f8", RULE_COUNT),  # in messages, of what it has to send first; infinite if it cannot run
    ]
)


@step_kernel
def propose(candidates: Record, rule: int, start: float, target: float, keep: float) -> None:
    candidates.new_start[rule], candidates.new_target[rule], candidates.new_keep[rule] = start, target, keep


@step_kernel
def _glide(candidates: Record, rule: int, value: float, distance: float, readings: float) -> None:
    share = 1.0 / readings
    propose(candidates, rule, value + distance * share, value + distance, 1.0 - share)


@step_kernel
def _clip(value: float, reach: float) -> float:
    return min(max(value, -reach), reach)


@step_kernel
def _observe(candidates: Record, value: float, bound: float) -> float:
    """Learn from a reading, and return the median of the last three changes."""
    if candidates.count == 0:
        candidates.last = candidates.fast = candidates.fast_twice = candidates.slow = (
            candidates.slow_twice
        ) = value
    candidates.count += 1.0
    change, per_bound = value - candidates.last, 1.0 / bound
    steady = max(min(change, candidates.change), min(max(change, candidates.change), candidates.older_change))
    pull = _clip(change * per_bound, 0.2) * _clip((candidates.fast - candidates.last) * per_bound, 0.2)
    candidates.pull += pull
    candidates.pull_squares += pull * pull
    candidates.change_squares += _clip(change * per_bound, _LONGEST_STRIDE) ** 2
    candidates.last, candidates.change, candidates.older_change = value, change, candidates.change

    candidates.mean += (value - candidates.mean) / min(candidates.settings.mean_memory, candidates.count)
    # Brown's double exponential smoothing, at two speeds.
    candidates.fast += _FAST_GAIN * (value - candidates.fast)
    candidates.fast_twice += _FAST_GAIN * (candidates.fast - candidates.fast_twice)
    candidates.slow += _SLOW_GAIN * (value - candidates.slow)
    candidates.slow_twice += _SLOW_GAIN * (candidates.slow - candidates.slow_twice)
    return steady


@step_kernel
def propose_plain(candidates: Record, value: float, bound: float, recent: float, usual: float) -> None:
    """Learn from a reading, and make the proposals of the rules that need no profile and no model."""
    steady, settings = _observe(candidates, value, bound), candidates.settings
    slope = (candidates.fast - candidates.fast_twice) * (_FAST_GAIN / (1 - _FAST_GAIN))
    long_slope = (candidates.slow - candidates.slow_twice) * (_SLOW_GAIN / (1 - _SLOW_GAIN))
    lean = _clip(slope * _LEAN_READINGS, settings.lean * bound)
    propose(candidates, DEADBAND, value, value, 0.0)
    propose(candidates, RECENT_LEVEL, recent, recent, 0.0)
    propose(candidates, USUAL_LEVEL, usual, usual, 0.0)
    _glide(candidates, LEAN, value, lean, max(1.0, abs(lean) / (abs(slope) + VANISHING)))
    _glide(candidates, DAMPED_TREND, value, slope * settings.damping, settings.damping)
    _glide(candidates, LINE, value, steady * _STRAIGHT, _STRAIGHT)
    _glide(
        candidates,
        LONG_TREND,
        2.0 * candidates.slow - candidates.slow_twice,
        long_slope * _LONG_DAMPING,
        _LONG_DAMPING,
    )
    _glide(candidates, RETURN, value, candidates.mean - value, settings.return_time)


@step_kernel
def propose_rising(candidates: Record, start: float) -> None:
    """Make the trends' proposals fit for a counter: straight lines from `start`, which never fall."""
    for rule in range(DAMPED_TREND, LONG_TREND + 1):
        keep = candidates.new_keep[rule]
        slope = (candidates.new_target[rule] - candidates.new_start[rule]) / keep * (1.0 - keep)
        _glide(candidates, rule, start, max(slope, 0.0) * _STRAIGHT, _STRAIGHT)


@step_kernel
def propose_seasonal(candidates: Record, rest: float, reach: float) -> None:
    """Make the seasonal proposals from `rest`, the reading less the profile. Beyond `reach` it is a spike."""
    settings = candidates.settings
    candidates.season_mean += (rest - candidates.season_mean) / settings.mean_memory
    candidates.season_level += _clip(rest - candidates.season_level, reach) / settings.level_memory
    propose(candidates, SEASON_HOLD, rest, rest, 0.0)
    propose(candidates, SEASON_LEVEL, candidates.season_level, candidates.season_level, 0.0)
    _glide(candidates, SEASON_SLOW_RETURN, rest, candidates.season_mean - rest, settings.return_time)
    _glide(candidates, SEASON_FAST_RETURN, rest, candidates.season_mean - rest, _FAST_RETURN)


@step_kernel
def misses(candidates: Record, rule: int, rest: float, bound: float) -> bool:
    return not abs(candidates.target[rule] + candidates.offset[rule] - rest) <= bound


@step_kernel
def count_message(candidates: Record, rule: int, missed: bool, deadband_missed: bool) -> None:
    saved = np.float64(deadband_missed) - np.float64(missed)
    candidates.savings[rule] += saved
    candidates.late_savings[rule] += saved
    candidates.all_savings[rule] += saved
    candidates.disputes[rule] += saved * saved


@step_kernel
def run_candidate(candidates: Record, rule: int, rest: float, bound: float, deadband_missed: bool) -> None:
    """Let one candidate see a reading less its base. A negative bound makes it speak."""
    target, offset, keep = candidates.target[rule], candidates.offset[rule], candidates.keep[rule]
    new_start, new_target, new_keep = (
        candidates.new_start[rule],
        candidates.new_target[rule],
        candidates.new_keep[rule],
    )
    missed = not abs(target + offset - rest) <= bound
    count_message(candidates, rule, missed, deadband_missed)
    offset = offset * keep if abs(offset) > VANISHING else 0.0
    candidates.target[rule] = new_target if missed else target
    candidates.offset[rule] = new_start - new_target if missed else offset
    candidates.keep[rule] = new_keep if missed else keep


@step_kernel
def note_stride(candidates: Record, stride: float) -> None:
    """Record that the deadband has moved by `stride` bounds."""
    candidates.stride_squares += _clip(stride, _LONGEST_STRIDE) ** 2
    candidates.strides += 1.0


@step_kernel
def forget(candidates: Record, keep: float, late_keep: float) -> None:
    """Discount the evidence. It ages by messages, not by readings, so that quiet streams keep theirs."""
    for rule in range(RULE_COUNT):
        candidates.savings[rule] *= keep
        candidates.disputes[rule] *= keep * keep
        candidates.late_savings[rule] *= late_keep
    candidates.pull *= keep
    candidates.pull_squares *= keep * keep
    candidates.change_squares *= keep
    candidates.stride_squares *= keep
    candidates.strides *= keep


@step_kernel
def settle(candidates: Record, saved: float) -> None:
    """Record that the sender or the deadband has spoken, and the sender has `saved` 1, 0 or -1 messages."""
    candidates.credit = min(candidates.credit + saved, _MOST_CREDIT)
    candidates.balance += saved
    keep = _MEMORY_IN_DEBT if saved < 0 and candidates.balance <= -_DEEP_DEBT else _MEMORY
    if keep < _MEMORY and candidates.credit > 0:
        candidates.credit *= keep
    forget(candidates, keep, _LATE_MEMORY)


@lean_kernel
def choose(candidates: Record, current: int) -> int:
    """Choose the rule for the next update."""
    # A random walk is not pulled toward its recent mean, or pushed from it, and the squares of its
    # changes add up to those of any longer strides. Both show long before the candidates' counts do.
    pulled = candidates.pull * candidates.pull > _PULL_IS_REAL**2 * candidates.pull_squares
    smooth = candidates.stride_squares > candidates.change_squares * (
        2.0 + 10.0 / max(candidates.strides, 1.0)
    )
    caution = 0.0 if candidates.credit >= AHEAD else _OTHERWISE if pulled or smooth else _ON_A_RANDOM_WALK
    # A sender that has fallen behind the deadband asks for more evidence with each message that it loses.
    debt = max(-candidates.balance, 0.0)
    best, most = DEADBAND, 0.0
    for rule in range(1, RULE_COUNT):
        head_start = candidates.head_start[rule]
        savings = candidates.savings[rule] + head_start - candidates.price[rule]
        doubt = max(caution, _FOR_A_BOLD_RULE) if LEAN < rule < SEASON_HOLD else caution
        proven = savings > 0 and savings * savings > doubt * doubt * (candidates.disputes[rule] + 1.0)
        if rule == LEAN and smooth:
            proven, savings = True, savings + _IF_SMOOTH
        elif rule <= USUAL_LEVEL and pulled and candidates.pull > 0:
            proven, savings = True, savings + _IF_PULLED
        merit = savings + candidates.late_savings[rule] + (_IF_CURRENT if rule == current else 0.0)
        own = savings - max(head_start - _MOST_ON_TRUST, 0.0)
        sound = own > 2.0 * debt and candidates.late_savings[rule] > -_MOST_LATE_LOSS
        if proven and sound and merit > most:
            best, most = rule, merit
    return best

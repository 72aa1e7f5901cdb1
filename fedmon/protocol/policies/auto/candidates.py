"""The node's candidates under `auto`, and its choice among them.

A *rule* proposes, from the true readings, the path that an update would start now. Every rule runs
as a shadow, which counts the messages that it would have sent. The node follows the rule with the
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


class Rule(NamedTuple):
    name: str
    """As reports show it. `{}` is the tuned model's family."""
    base: int
    shape: int


RULES = (
    Rule("deadband", NO_BASE, EXACT),
    Rule("recent level", NO_BASE, JUMP),
    Rule("usual level", NO_BASE, JUMP),
    Rule("trend", NO_BASE, GLIDE),
    Rule("trend", NO_BASE, GLIDE),
    Rule("trend", NO_BASE, GLIDE),
    Rule("trend", NO_BASE, FULL),
    Rule("return to mean", NO_BASE, GLIDE),
    Rule("seasonal", PROFILE, JUMP),
    Rule("seasonal", PROFILE, JUMP),
    Rule("seasonal", PROFILE, GLIDE),
    Rule("seasonal", PROFILE, GLIDE),
    Rule("{}", NO_BASE, JUMP),
    Rule("{}", PROFILE, FULL),
    Rule("{}", MODEL, JUMP),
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
    ADVICE,  # the tuned model's forecast from the true readings, which only the node has
    SEASON_ADVICE,
    SHARED_MODEL,  # the tuned model on both ends
) = map(variable, range(len(RULES)))
RULE_COUNT = len(RULES)
BASES = np.array([rule.base for rule in RULES])
SHAPES = np.array([rule.shape for rule in RULES])

_MEMORY, _LATE_MEMORY = 0.99, 0.9
"""What a message leaves of the evidence."""
_DEEP_DEBT, _MEMORY_IN_DEBT = 3.0, 0.5
"""So many messages behind the deadband, a stream is unlike its past, and each loss halves the evidence."""
AHEAD = 3.0
"""With this many messages saved, the node risks only its winnings."""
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

SHADOWS = np.dtype(
    [
        ("settings", [(name, "<f8") for name in SETTINGS]),
        # What the readings have been like.
        *((name, "<f8") for name in ("count", "last", "change", "older_change", "mean")),
        *((name, "<f8") for name in ("fast", "fast_twice", "slow", "slow_twice")),
        *((name, "<f8") for name in ("season_mean", "season_level")),
        # Evidence that they are no random walk, in units of ε.
        *((name, "<f8") for name in ("pull", "pull_squares", "change_squares", "stride_squares", "strides")),
        ("credit", "<f8"),  # messages that the node has saved against a deadband, history included
        ("balance", "<f8"),  # the same without the history
        ("deadband_messages", "<f8"),
        # For each rule: its proposal for the next reading, its shadow's path, and its record.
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
def propose(shadows: Record, rule: int, start: float, target: float, keep: float) -> None:
    shadows.new_start[rule], shadows.new_target[rule], shadows.new_keep[rule] = start, target, keep


@step_kernel
def _glide(shadows: Record, rule: int, value: float, distance: float, readings: float) -> None:
    share = 1.0 / readings
    propose(shadows, rule, value + distance * share, value + distance, 1.0 - share)


@step_kernel
def _clip(value: float, reach: float) -> float:
    return min(max(value, -reach), reach)


@step_kernel
def _observe(shadows: Record, value: float, bound: float) -> float:
    """Learn from a reading, and return the median of the last three changes."""
    if shadows.count == 0:
        shadows.last = shadows.fast = shadows.fast_twice = shadows.slow = shadows.slow_twice = value
    shadows.count += 1.0
    change, per_bound = value - shadows.last, 1.0 / bound
    steady = max(min(change, shadows.change), min(max(change, shadows.change), shadows.older_change))
    pull = _clip(change * per_bound, 0.2) * _clip((shadows.fast - shadows.last) * per_bound, 0.2)
    shadows.pull += pull
    shadows.pull_squares += pull * pull
    shadows.change_squares += _clip(change * per_bound, _LONGEST_STRIDE) ** 2
    shadows.last, shadows.change, shadows.older_change = value, change, shadows.change

    shadows.mean += (value - shadows.mean) / min(shadows.settings.mean_memory, shadows.count)
    # Brown's double exponential smoothing, at two speeds.
    shadows.fast += _FAST_GAIN * (value - shadows.fast)
    shadows.fast_twice += _FAST_GAIN * (shadows.fast - shadows.fast_twice)
    shadows.slow += _SLOW_GAIN * (value - shadows.slow)
    shadows.slow_twice += _SLOW_GAIN * (shadows.slow - shadows.slow_twice)
    return steady


@step_kernel
def propose_plain(shadows: Record, value: float, bound: float, recent: float, usual: float) -> None:
    """Learn from a reading, and make the proposals of the rules that need no profile and no model."""
    steady, settings = _observe(shadows, value, bound), shadows.settings
    slope = (shadows.fast - shadows.fast_twice) * (_FAST_GAIN / (1 - _FAST_GAIN))
    long_slope = (shadows.slow - shadows.slow_twice) * (_SLOW_GAIN / (1 - _SLOW_GAIN))
    lean = _clip(slope * _LEAN_READINGS, settings.lean * bound)
    propose(shadows, DEADBAND, value, value, 0.0)
    propose(shadows, RECENT_LEVEL, recent, recent, 0.0)
    propose(shadows, USUAL_LEVEL, usual, usual, 0.0)
    _glide(shadows, LEAN, value, lean, max(1.0, abs(lean) / (abs(slope) + VANISHING)))
    _glide(shadows, DAMPED_TREND, value, slope * settings.damping, settings.damping)
    _glide(shadows, LINE, value, steady * _STRAIGHT, _STRAIGHT)
    _glide(
        shadows,
        LONG_TREND,
        2.0 * shadows.slow - shadows.slow_twice,
        long_slope * _LONG_DAMPING,
        _LONG_DAMPING,
    )
    _glide(shadows, RETURN, value, shadows.mean - value, settings.return_time)


@step_kernel
def propose_seasonal(shadows: Record, rest: float, reach: float) -> None:
    """`rest` is the reading less the profile. Beyond `reach` of the usual level, it counts as a spike."""
    settings = shadows.settings
    shadows.season_mean += (rest - shadows.season_mean) / settings.mean_memory
    shadows.season_level += _clip(rest - shadows.season_level, reach) / settings.level_memory
    propose(shadows, SEASON_HOLD, rest, rest, 0.0)
    propose(shadows, SEASON_LEVEL, shadows.season_level, shadows.season_level, 0.0)
    _glide(shadows, SEASON_SLOW_RETURN, rest, shadows.season_mean - rest, settings.return_time)
    _glide(shadows, SEASON_FAST_RETURN, rest, shadows.season_mean - rest, _FAST_RETURN)


@step_kernel
def misses(shadows: Record, rule: int, rest: float, bound: float) -> bool:
    return not abs(shadows.target[rule] + shadows.offset[rule] - rest) <= bound


@step_kernel
def count_message(shadows: Record, rule: int, missed: bool, deadband_missed: bool) -> None:
    saved = np.float64(deadband_missed) - np.float64(missed)
    shadows.savings[rule] += saved
    shadows.late_savings[rule] += saved
    shadows.all_savings[rule] += saved
    shadows.disputes[rule] += saved * saved


@step_kernel
def run_shadow(shadows: Record, rule: int, rest: float, bound: float, deadband_missed: bool) -> None:
    """Let one shadow see a reading less its base. A negative bound makes it speak."""
    target, offset, keep = shadows.target[rule], shadows.offset[rule], shadows.keep[rule]
    new_start, new_target, new_keep = (
        shadows.new_start[rule],
        shadows.new_target[rule],
        shadows.new_keep[rule],
    )
    missed = not abs(target + offset - rest) <= bound
    count_message(shadows, rule, missed, deadband_missed)
    offset = offset * keep if abs(offset) > VANISHING else 0.0
    shadows.target[rule] = new_target if missed else target
    shadows.offset[rule] = new_start - new_target if missed else offset
    shadows.keep[rule] = new_keep if missed else keep


@step_kernel
def note_stride(shadows: Record, stride: float) -> None:
    """The deadband has moved by `stride` bounds."""
    shadows.stride_squares += _clip(stride, _LONGEST_STRIDE) ** 2
    shadows.strides += 1.0


@step_kernel
def forget(shadows: Record, keep: float, late_keep: float) -> None:
    """Discount the evidence. It ages by messages, not by readings, so that quiet streams keep theirs."""
    for rule in range(RULE_COUNT):
        shadows.savings[rule] *= keep
        shadows.disputes[rule] *= keep * keep
        shadows.late_savings[rule] *= late_keep
    shadows.pull *= keep
    shadows.pull_squares *= keep * keep
    shadows.change_squares *= keep
    shadows.stride_squares *= keep
    shadows.strides *= keep


@step_kernel
def settle(shadows: Record, saved: float) -> None:
    """The node or the deadband has spoken, and the node has `saved` 1, 0 or -1 messages."""
    shadows.credit = min(shadows.credit + saved, _MOST_CREDIT)
    shadows.balance += saved
    keep = _MEMORY_IN_DEBT if saved < 0 and shadows.balance <= -_DEEP_DEBT else _MEMORY
    if keep < _MEMORY and shadows.credit > 0:
        shadows.credit *= keep
    forget(shadows, keep, _LATE_MEMORY)


@lean_kernel
def choose(shadows: Record, current: int) -> int:
    """The rule for the next update."""
    # A random walk is not pulled toward its recent mean, or pushed from it, and the squares of its
    # changes add up to those of any longer strides. Both show long before the shadows' counts do.
    pulled = shadows.pull * shadows.pull > _PULL_IS_REAL**2 * shadows.pull_squares
    smooth = shadows.stride_squares > shadows.change_squares * (2.0 + 10.0 / max(shadows.strides, 1.0))
    caution = 0.0 if shadows.credit >= AHEAD else _OTHERWISE if pulled or smooth else _ON_A_RANDOM_WALK
    # A node that has fallen behind the deadband asks for more evidence with each message that it loses.
    debt = max(-shadows.balance, 0.0)
    best, most = DEADBAND, 0.0
    for rule in range(1, RULE_COUNT):
        head_start = shadows.head_start[rule]
        savings = shadows.savings[rule] + head_start - shadows.price[rule]
        doubt = max(caution, _FOR_A_BOLD_RULE) if LEAN < rule < SEASON_HOLD else caution
        proven = savings > 0 and savings * savings > doubt * doubt * (shadows.disputes[rule] + 1.0)
        if rule == LEAN and smooth:
            proven, savings = True, savings + _IF_SMOOTH
        elif rule <= USUAL_LEVEL and pulled and shadows.pull > 0:
            proven, savings = True, savings + _IF_PULLED
        merit = savings + shadows.late_savings[rule] + (_IF_CURRENT if rule == current else 0.0)
        own = savings - max(head_start - _MOST_ON_TRUST, 0.0)
        sound = own > 2.0 * debt and shadows.late_savings[rule] > -_MOST_LATE_LOSS
        if proven and sound and merit > most:
            best, most = rule, merit
    return best

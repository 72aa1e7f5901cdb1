"""Moving bounds: the absolute ε that a share stands for at each reading.

On a gauge it is a share of the range of recent readings (FEDAMON's dynamic ε), less the wild ones. On a
counter it is a share of its last `INCREASES` increases. The bound in force is never above that share, and
lags below it, because each change costs bytes. It depends on the readings so far and on nothing else, so
every policy works to the same bounds.
"""

import math
import sys

import numpy as np
from numba.extending import register_jitable

from fedmon.core.arrays import Floats
from fedmon.core.kernels import Record, kernel, lean_kernel, step_kernel
from fedmon.core.metadata import Kind
from fedmon.core.snapshot import Stateful
from fedmon.protocol.bounds import wild
from fedmon.protocol.bounds.error_bound import DEFAULT_WINDOW, INCREASES, ErrorBound
from fedmon.protocol.wire.numbers import MAX_PLACES, from_decimal, shift_point

SLACK = 0.8
"""A gauge's bound is raised once it is below this share of what is allowed."""
_ROOM_TO_SHRINK = 0.9
_COUNTER_ROOM, _COUNTER_SLACK = 0.75, 0.5
"""The same for a counter, whose increases vary more than a range does."""
_COUNTER_PATIENCE = 16
"""A counter's bound is raised only after so many readings in a row allow it, so a burst does not widen it."""
_SETTLED = 8
"""A range of fewer readings says little, so beside it only a blatant reading is in doubt."""
_BLOCKS = 8
_LARGEST = sys.float_info.max
_CODES = np.array(wild.CODES)

_FIXED, _RANGE, _INCREASE = range(3)

_SLOT = np.dtype(
    [
        ("mode", "<i1"),
        ("warned", "<i1"),  # 1 once `wildest` has proved wild, and 2 once that has been told
        ("blocks", "<i4"),  # the window is so many blocks of `stride` readings
        ("stride", "<i4"),
        ("at", "<i4"),  # the block being filled; on a counter, the oldest increase
        ("filled", "<i4"),  # readings in that block; on a counter, those in a row that allow a wider bound
        ("trusted", "<i4"),  # readings that the range has taken in, counted up to `_SETTLED`
        ("doubt_age", "<i4"),  # readings since the first far one that is still in doubt
        ("share", "<f8"),
        ("bound", "<f8"),
        ("low", "<f8"),  # of the blocks up to `at`; on a counter, the least that those readings allow
        ("high", "<f8"),
        ("last", "<f8"),  # a counter's last reading
        ("evidence", "<f8"),  # that the far readings are ordinary; above 1 they are
        ("nearest", "<f8"),  # the least distance among them
        ("wildest", "<f8"),  # the last blatant one
    ]
)

_scale_of = register_jitable(wild.scale_of)


class GroupBounds(Stateful):
    """Follows the bounds of a group's streams, each in a numbered slot, in one compiled call.

    A window is kept as the extremes of `blocks` blocks, and so moves a block at a time. With 8, a slot takes
    234 bytes, and the range is that of at least seven eighths of the window. `of_reading` is not applied.
    """

    saved = ("_slots", "_lows", "_highs")

    def __init__(self, blocks: int = _BLOCKS) -> None:
        self._slots = np.zeros(0, _SLOT)
        # Van Herk's method. Up to `at`: each block's extremes. Beyond: the last round's, from there on.
        self._lows, self._highs = np.zeros((2, 0, max(blocks, INCREASES) + 1))

    def join(self, slot: int, bound: ErrorBound, kind: Kind = "gauge") -> None:
        """Start a new stream in `slot`, which may have been another's."""
        if slot >= len(self._slots):
            self._resize(max(slot + 1, len(self._slots) * 5 // 4))
        self._slots[slot] = 0
        self.change(slot, bound, kind)

    def leave(self, slot: int) -> None:
        """Stop following the stream in `slot`."""
        self._slots[slot] = 0

    def change(self, slot: int, bound: ErrorBound, kind: Kind = "gauge") -> None:
        """Work to another bound from the next reading on. A window of the same length keeps its readings."""
        now = self._slots[slot]
        mode = _FIXED if kind == "state" or not bound.relative else _INCREASE if kind == "counter" else _RANGE
        window = bound.window or DEFAULT_WINDOW
        stride = math.ceil(window / (self._lows.shape[1] - 1))
        if (mode, window // stride, stride) != (now["mode"], now["blocks"], now["stride"]):
            self._slots[slot] = 0
            now["mode"], now["blocks"], now["stride"] = mode, window // stride, stride
            now["low"], now["high"], now["last"] = math.inf, -math.inf, math.nan
            self._lows[slot], self._highs[slot] = 0.0 if mode == _INCREASE else math.inf, -math.inf
        if mode == _FIXED:
            now["bound"] = 0.0 if kind == "state" else bound.amount
        elif bound.amount < now["share"] and mode == _INCREASE:
            now["bound"] = 0.0  # The next reading may be a reset, at which the bound is not reviewed.
        now["share"] = bound.amount

    def bounds(self, values: Floats) -> Floats:
        """Take in readings, a row a tick and a column a slot, and return the bound in force at each.

        NaNs and infinities are no readings, and leave the bound as it is.
        """
        if values.shape[1] > len(self._slots):
            self._resize(values.shape[1])
        bounds = np.empty(values.shape)
        _follow_slots(self._slots, self._lows, self._highs, np.ascontiguousarray(values), bounds)
        return bounds

    def take_wild(self) -> list[tuple[int, float]]:
        """List the slots that have met their first blatantly wild reading since the last call, with it."""
        slots = np.flatnonzero(self._slots["warned"] == 1)
        self._slots["warned"][slots] = 2
        return list(zip(slots.tolist(), self._slots["wildest"][slots].tolist(), strict=True))

    def _resize(self, count: int) -> None:
        more = count - len(self._slots)
        self._slots = np.concatenate((self._slots, np.zeros(more, _SLOT)))
        self._lows, self._highs = (np.pad(part, ((0, more), (0, 0))) for part in (self._lows, self._highs))


class BoundTracker(Stateful):
    """Follows one stream's bound, over an exact window, and with its share of each reading.

    >>> BoundTracker(ErrorBound(0.5, of_reading=0.1)).bounds(np.array([1.0, 100.0, 101.0, 50.0])).tolist()
    [0.5, 9.0, 9.0, 4.5]
    """

    saved = ("_moving", "_of_reading")

    def __init__(self, bound: ErrorBound, kind: Kind = "gauge") -> None:
        self._kind = kind
        self._moving: GroupBounds | None = None
        self._of_reading = np.array([0.0, math.nan])
        """The bound that the share of the reading last gave, and that reading."""
        self._bound = bound
        self.change(bound)

    def change(self, bound: ErrorBound) -> None:
        """Work to another bound from the next reading on. A window of the same length keeps its readings."""
        if not bound.relative or self._kind == "state":
            self._moving = None
        elif self._moving is not None and bound.window == self._bound.window:
            self._moving.change(0, bound, self._kind)
        else:
            self._moving = GroupBounds(
                INCREASES if self._kind == "counter" else bound.window or DEFAULT_WINDOW
            )
            self._moving.join(0, bound, self._kind)
        self._bound = ErrorBound(0.0) if self._kind == "state" else bound

    def bounds(self, values: Floats) -> Floats:
        """Take in the next readings, and return the bound in force at each."""
        if self._moving is None:
            bounds = np.full(len(values), self._bound.amount)
        else:
            bounds = self._moving.bounds(values.reshape(-1, 1)).reshape(-1)
        if self._bound.of_reading:
            _follow_readings(
                self._of_reading, self._bound.of_reading, self._kind == "counter", values, bounds
            )
        return bounds

    def take_wild(self) -> list[float]:
        """Give the stream's first blatantly wild reading, once."""
        return [] if self._moving is None else [reading for _, reading in self._moving.take_wild()]


@lean_kernel
def _round_down(bound: float) -> float:
    """Keep three significant digits, which are short on the wire."""
    if bound <= 0.0:
        return 0.0
    places = 2 - math.floor(math.log10(bound))
    if abs(places) > MAX_PLACES:
        return bound
    return min(bound, from_decimal(places, math.floor(shift_point(bound, places))))


@step_kernel
def _is_code(value: float) -> bool:
    for code in _CODES:  # noqa: SIM110  (numba has no `any` of a generator)
        if abs(value) == code:
            return True
    return False


@lean_kernel
def _screen(now: Record, value: float, low: float, high: float) -> float:
    """Return what a range from `low` to `high` should take in for this reading: NaN while it is in doubt."""
    window, scale = now.blocks * now.stride, _scale_of(low, high)
    distance = max(low - value, value - high)
    now.doubt_age = now.doubt_age + 1 if now.evidence > 0 else 0
    if now.doubt_age >= window:
        now.evidence, now.doubt_age = 0.0, 0
    far = wild.FAR if now.trusted >= _SETTLED else wild.VERY_FAR
    if not _can_judge(now) or not (distance > far * scale if low <= high else _is_code(value)):
        return value
    is_code = _is_code(value)
    if is_code or distance > wild.VERY_FAR * scale:
        # Other blatant readings get no more time, since a load that switches on looks just like them.
        few = max(wild.FEW_BLATANT, wild.FEW_BLATANT_SHARE * window) if is_code else wild.FEW_BLATANT
        now.wildest = now.wildest if now.warned else value
    else:
        few = max(wild.FEW, wild.FEW_SHARE * window)
    now.nearest = min(now.nearest, distance) if now.evidence > 0 else distance
    now.evidence += 1 / (few + 0.5)
    if now.evidence < 1:
        return math.nan
    now.evidence = 0.0
    if now.trusted <= wild.FEW or low > high:
        return value
    # The range grows only as far as all of them went, since this one may be a glitch among ordinary ones.
    return min(max(value, low - now.nearest), high + now.nearest) if now.nearest < distance else value


@step_kernel
def _follow_range(now: Record, lows: Floats, highs: Floats, value: float) -> None:
    at = now.at
    low, high = min(now.low, lows[at], lows[at + 1]), max(now.high, highs[at], highs[at + 1])
    if 0 < now.trusted <= wild.FEW and _began_wild(now, value, low, high):
        now.wildest, low, high = low if value > high else high, math.inf, -math.inf
        _forget(now, lows, highs)
    taken = value if low <= value <= high and now.evidence == 0 else _screen(now, value, low, high)
    if now.filled == 0:
        lows[at], highs[at] = math.inf, -math.inf
    if not math.isnan(taken):
        now.trusted = min(now.trusted + 1, _SETTLED)
        lows[at], highs[at] = min(lows[at], taken), max(highs[at], taken)
        now.low, now.high = min(now.low, taken), max(now.high, taken)
    low, high = min(now.low, lows[at + 1]), max(now.high, highs[at + 1])
    if now.wildest != 0 and not now.warned and taken == value:
        now.warned = max(low - now.wildest, now.wildest - high) > wild.FAR * _scale_of(low, high)
        now.wildest = now.wildest if now.warned else 0.0
    allowed = min(now.share * min(max(high - low, 0.0), _LARGEST), _LARGEST)
    if now.bound > allowed:
        now.bound = _round_down(_ROOM_TO_SHRINK * allowed)
    elif now.bound < SLACK * allowed:
        now.bound = _round_down(allowed)
    _slide(now, lows, highs)


@step_kernel
def _can_judge(now: Record) -> bool:
    return now.blocks * now.stride >= wild.FEWEST_TO_JUDGE


@lean_kernel
def _began_wild(now: Record, value: float, low: float, high: float) -> bool:
    """Say whether a stream's first readings, from `low` to `high`, are blatantly wild beside this one."""
    distance = max(low - value, value - high)
    return _can_judge(now) and distance > wild.VERY_FAR * _scale_of(value, value) and not _is_code(value)


@lean_kernel
def _forget(now: Record, lows: Floats, highs: Floats) -> None:
    now.low, now.high = math.inf, -math.inf
    for block in range(len(lows)):
        lows[block], highs[block] = math.inf, -math.inf


@step_kernel
def _slide(now: Record, lows: Floats, highs: Floats) -> None:
    """Move the window on by a reading."""
    now.filled += 1
    if now.filled == now.stride:
        now.at, now.filled = now.at + 1, 0
    if now.at == now.blocks:
        for back in range(now.blocks - 2, -1, -1):
            lows[back], highs[back] = min(lows[back], lows[back + 1]), max(highs[back], highs[back + 1])
        now.at, now.low, now.high = 0, math.inf, -math.inf


@step_kernel
def _follow_increase(now: Record, increases: Floats, value: float) -> None:
    increase, now.last = value - now.last, value
    # A reset keeps the bound: a narrower one might leave the view no room to fall.
    if not increase >= 0:
        return
    increases[now.at], now.at = increase, (now.at + 1) % INCREASES
    recent = 0.0
    for at in range(INCREASES):
        recent += increases[at]
    allowed = min(now.share * min(recent, _LARGEST), _LARGEST)
    if now.bound > allowed:
        now.bound = _round_down(_COUNTER_ROOM * allowed)
    now.low = min(now.low, allowed) if now.filled else allowed
    now.filled = now.filled + 1 if now.bound < _COUNTER_SLACK * allowed else 0
    if now.filled == _COUNTER_PATIENCE:
        now.bound, now.filled = _round_down(_COUNTER_ROOM * now.low), 0


@lean_kernel
def _follow_slots(slots: np.ndarray, lows: Floats, highs: Floats, values: Floats, bounds: Floats) -> None:
    for slot in range(values.shape[1]):
        now, own_lows, own_highs = slots[slot], lows[slot], highs[slot]
        for tick in range(len(values)):
            value = values[tick, slot]
            if now.mode == _RANGE and math.isfinite(value):
                _follow_range(now, own_lows, own_highs, value)
            elif now.mode == _INCREASE and math.isfinite(value):
                _follow_increase(now, own_lows, value)
            bounds[tick, slot] = now.bound


@kernel
def _follow_readings(state: Floats, share: float, is_counter: bool, values: Floats, bounds: Floats) -> None:
    """Widen `bounds` to a little under `share` of each reading, in steps."""
    bound, last = state
    for row, value in enumerate(values):
        if not math.isnan(value):
            allowed = share * abs(value)
            if is_counter and value < last:  # The view may need all of its room to show the reset.
                bound = allowed
            elif not SLACK * allowed <= bound <= allowed:
                bound = _round_down(_ROOM_TO_SHRINK * allowed)
            last = value
        bounds[row] = max(bounds[row], bound)
    state[0], state[1] = bound, last

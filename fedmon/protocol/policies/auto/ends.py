"""The two ends of `auto`. The package's docstring tells how they work."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import WireError
from fedmon.core.kernels import Record
from fedmon.core.snapshot import State, restored
from fedmon.core.stream import Clock
from fedmon.models.packing import pack_model
from fedmon.models.portable import PortableModel
from fedmon.protocol.plan import NodePlan, RunsOn
from fedmon.protocol.policies.auto import candidates as rules
from fedmon.protocol.policies.auto import path as paths
from fedmon.protocol.policies.auto.analogues.settings import FAMILY, new_workspace
from fedmon.protocol.policies.auto.decode_loop import DONE, NEEDS_ROOM, NEW_MODEL, decode_readings
from fedmon.protocol.policies.auto.encode_loop import (
    BYTES_A_MESSAGE,
    LARGEST,
    SMALLEST,
    encode_readings,
)
from fedmon.protocol.policies.auto.rule_settings import PLAIN_RULES, SETTINGS
from fedmon.protocol.policies.auto.sender_state import SENDER, Tables
from fedmon.protocol.policies.auto.tuned_model import (
    NO_PROGRAM,
    fits_a_server,
    from_words,
    load_model,
    to_words,
    wire_size,
)
from fedmon.protocol.policies.auto.updates import room_for_words
from fedmon.protocol.policies.base import Readings, Receiver, Sender, Setup, Updates
from fedmon.seasonality.profiles import (
    MAX_PERIOD,
    MIN_READINGS,
    calendar_periods,
    estimate_profile,
    find_period,
    median,
)

_REMEMBERED = 4096
_SEARCH_EVERY = 16384
_WORTH_A_SEARCH = 6
"""Messages since the last search for a period."""
_WARM_UP = 32768
_SEASONAL = rules.BASES == paths.PROFILE
_RECORDS = ("savings", "late_savings", "disputes")
_SAVED_TABLES = ("draft", "profile", "sent_profile", "candidate_view", "real_view")
_LAST_VALUE = PortableModel().program()
"""A sender that is restored just after its model was dropped still runs one, until its next update."""


class AutoSender(Sender):
    """Runs the encode loop, and does between its calls what allocates: plans, models, period searches."""

    codec = 1
    saved = ("_state", "_search_at", "_searched_with", "_next_slot", "_must_speak", "_past_wins")

    def __init__(self, setup: Setup) -> None:
        self._clock = setup.clock
        self._state = np.zeros(1, SENDER)
        self._record["bound"], self._record["is_counter"] = math.nan, setup.kind == "counter"
        self._record["candidates"]["price"][rules.SEASON_HOLD :] = math.inf
        nothing = np.zeros(0)
        self._tables = Tables(
            readings=np.zeros(_REMEMBERED),
            draft=nothing,
            profile=nothing,
            sent_profile=nothing,
            program=_LAST_VALUE,
            model_words=np.zeros(0, np.int64),
            candidate_view=np.zeros(1),
            real_view=np.zeros(1),
            analogues=new_workspace(None),
        )
        self._search_at = MIN_READINGS
        self._searched_with = 0
        self._next_slot: int | None = None
        """Where on the grid the profile's phase stands, until a reading has been matched to it."""
        self._must_speak = False
        self._past_wins: dict[str, int] = {}
        self._family, self._model_size = "tuned model", 0
        self.set_plan(setup.plan)

    def feed(self, readings: Readings) -> Updates:
        count = len(readings.values)
        if self._next_slot is not None and count:
            self._align(int(readings.times[0]))
        if self._must_speak and not (missing := np.isnan(readings.values)).all():
            readings = readings._replace(forced=readings.forced.copy())
            readings.forced[np.argmin(missing)], self._must_speak = True, False
        sizes, views, words = np.empty(count, np.int64), np.empty(count), []
        start, row = 0, int(self._record["row"])
        while True:
            part = slice(start, start + self._search_at - row)
            room = np.empty(room_for_words(self._tables, min(part.stop, count) - start), np.int64)
            used = encode_readings(
                self._state,
                self._tables,
                self._clock.spacing,
                readings.cut(part),
                sizes[part],
                views[part],
                room,
            )
            words.append(room[:used])
            if part.stop > count:
                return Updates(sizes, words[0] if len(words) == 1 else np.concatenate(words), views)
            start, row = part.stop, self._search_at
            self._search_period()

    def warm_up(self, history: Readings) -> None:
        skipped = max(len(history.values) - _WARM_UP, 0)
        self._record["row"] += skipped
        self._search_at += skipped
        if not self._clock.spacing and self._plan.profile:  # which starts where the history ends
            self._record["season"]["phase"] = (skipped - len(history.values)) % len(self._plan.profile)
        # The winner was chosen on this history, where it would look better than it is.
        self._set_model(NodePlan())
        self._set_prices()
        self.feed(history.cut(slice(skipped, None)))
        if self._clock.spacing:
            self._next_slot = int(history.times[-1]) // self._clock.spacing + 1
        candidates = self._record["candidates"]
        self._record["wins"] = 0
        candidates["balance"] = candidates["deadband_messages"] = candidates["all_savings"] = 0
        self._set_model(self._plan)
        self.start_over()

    def start_over(self) -> None:
        """Address a new receiver from the next reading on, which must be `forced`."""
        sender = self._record
        sender["path"] = np.zeros(1, paths.PATH)[0]
        sender["profile_sent"] = sender["model_sent"] = False
        self._set_prices()

    def set_plan(self, plan: NodePlan) -> None:
        sender = self._record
        if sender["is_counter"]:  # A profile or a model may predict a fall.
            plan = replace(plan, profile=(), model=None, analogues=None)
        self._past_wins, sender["wins"] = self.wins(), 0
        self._periods = (*plan.periods, *calendar_periods(self._clock))
        if plan.profile:
            self._set_profile(np.array(plan.profile), cycles=3)
            self._next_slot = 0 if self._clock.spacing else None
        # The receiver cannot be left running a model that this end no longer has.
        self._must_speak |= bool(sender["path"]["base"] == paths.MODEL)
        self._plan = plan
        self._set_rules(plan)
        self._set_model(plan)
        self._set_prices()

    def reselect(self) -> None:
        rules.forget(self._record["candidates"], 0.25, 0.25)

    def wins(self) -> dict[str, int]:
        wins = dict(self._past_wins)
        for rule, readings in zip(rules.RULES, self._record["wins"].tolist(), strict=True):
            if readings:
                name = rule.name.format(self._family)
                wins[name] = wins.get(name, 0) + readings
        return wins

    def savings(self) -> tuple[int, tuple[int, ...]]:
        """Count a deadband's messages since the history, and how many fewer each rule would have sent."""
        candidates = self._record["candidates"]
        return int(candidates["deadband_messages"]), tuple(map(int, candidates["all_savings"]))

    def save(self) -> State:
        tables = {name: getattr(self._tables, name) for name in _SAVED_TABLES}
        return {**super().save(), **tables, "readings": self._tables.readings[: self._record["row"]]}

    def load(self, state: State) -> None:
        super().load(state)
        readings = restored(self._tables.readings, state["readings"])
        self._tables.readings[: len(readings)] = readings
        tables = {name: restored(getattr(self._tables, name), state[name]) for name in _SAVED_TABLES}
        self._tables = self._tables._replace(**tables)

    @property
    def _record(self) -> Record:
        """The one element of `_state`, through which its fields are read and written."""
        return self._state[0]

    def _set_rules(self, plan: NodePlan) -> None:
        candidates = self._record["candidates"]
        candidates["settings"] = tuple(
            plan.rule_settings.get(name, each.default) for name, each in SETTINGS.items()
        )
        plain = [plan.head_starts.get(rule, 0.0) for rule in PLAIN_RULES]
        # The fleet has no say on a stream's own profile and model, so they start level with its favourite.
        candidates["head_start"] = [0.0, *plain, *[max(plain)] * (rules.RULE_COUNT - rules.SEASON_HOLD)]
        candidates["head_start"][rules.ADVICE :] += plan.winner_head_start

    def _set_model(self, plan: NodePlan) -> None:
        sender = self._record
        sender["advises"] = sender["shares"] = sender["model_sent"] = False
        self._tables = self._tables._replace(analogues=new_workspace(plan.analogues))
        if plan.analogues is not None:
            self._family, sender["advises"] = FAMILY, True
        elif plan.model is not None:
            self._load_model(plan.model, plan.model_runs_on)
        else:
            return
        # A plan has a model because it beat the other rules on validation, so it starts level with them.
        candidates = sender["candidates"]
        leader = np.argmax((candidates["savings"] - candidates["price"])[: rules.ADVICE])
        for name in _RECORDS:
            candidates[name][rules.ADVICE :] = candidates[name][leader]
        candidates["balance"] += plan.winner_head_start

    def _load_model(self, model: PortableModel, runs_on: RunsOn) -> None:
        sender, packed = self._record, pack_model(model)
        program, view = load_model(packed)
        rows = int(sender["row"]) - 1 - np.arange(len(view))
        known = np.maximum(rows, int(sender["row"] - sender["candidates"]["count"]))
        view[rows % len(view)] = self._tables.readings[known % _REMEMBERED]
        self._tables = self._tables._replace(
            program=program, model_words=to_words(packed), candidate_view=view, real_view=view.copy()
        )
        self._family, self._model_size = model.family, wire_size(model)
        sender["model_depth"] = min(model.depth, len(view))
        sender["advises"] = runs_on != "view"
        sender["shares"] = runs_on != "readings" and fits_a_server(packed, program)

    def _set_profile(self, profile: Floats, cycles: int, level: float | None = None) -> None:
        sender, tables = self._record, self._tables
        level = float(sender["candidates"]["mean"]) if level is None else level
        sender["season"] = (len(profile), 0, cycles, level, 0.0)
        sender["candidates"]["season_mean"] = sender["candidates"]["season_level"] = level
        sender["profile_sent"], sender["published_at"] = False, sender["messages"]
        room = np.zeros(max(len(profile) - len(tables.sent_profile), 0))
        self._tables = tables._replace(
            draft=profile.copy(), profile=profile.copy(), sent_profile=np.append(tables.sent_profile, room)
        )
        for name in _RECORDS:
            sender["candidates"][name][_SEASONAL] = 0.0
        self._set_prices()

    def _set_prices(self) -> None:
        sender = self._record
        price, period = sender["candidates"]["price"], sender["season"]["period"]
        price[_SEASONAL] = (0 if sender["profile_sent"] else period / BYTES_A_MESSAGE) if period else math.inf
        price[rules.ADVICE] = 0 if sender["advises"] else math.inf
        price[rules.SEASON_ADVICE] += price[rules.ADVICE]
        size = 0 if sender["model_sent"] else self._model_size
        price[rules.SHARED_MODEL] = size / BYTES_A_MESSAGE if sender["shares"] else math.inf
        if sender["is_counter"]:
            price[rules.MAY_FALL] = math.inf

    def _align(self, time: int) -> None:
        season = self._record["season"]
        if (period := int(season["period"])) and self._next_slot is not None:
            season["phase"] = (int(season["phase"]) + time // self._clock.spacing - self._next_slot) % period
        self._next_slot = None

    def _search_period(self) -> None:
        """Look for a period: ever less often, and only if enough messages were sent to be worth saving."""
        sender, ring = self._record, self._tables.readings
        row, bound, current = int(sender["row"]), float(sender["bound"]), int(sender["season"]["period"])
        seen, messages = int(sender["candidates"]["count"]), int(sender["messages"])
        self._search_at = row + min(max(seen, MIN_READINGS), _SEARCH_EVERY)
        worthwhile = messages - self._searched_with >= _WORTH_A_SEARCH and not sender["is_counter"]
        if not (worthwhile and seen >= MIN_READINGS and SMALLEST < bound < LARGEST):
            return
        self._searched_with = messages
        known, at = min(seen, _REMEMBERED), row % _REMEMBERED
        values = ring[at - known : at] if known <= at else np.concatenate((ring[at - known :], ring[:at]))
        period = find_period(values, bound, self._periods, current)
        if period and period != current:
            profile, cycles = estimate_profile(values, period)
            self._set_profile(profile, cycles, float(median(values[-period:] - profile)))
        elif current and not period and not _SEASONAL[sender["rule"]]:
            self._set_profile(np.zeros(0), 0)


class AutoReceiver(Receiver):
    """Runs the decode loop, and makes room for the profiles and models that arrive."""

    policy = "auto"
    saved = ("_state", "_profile", "_packed", "_view")

    def __init__(self, clock: Clock, predictors: Sequence[Any] = ()) -> None:
        self._state = np.zeros(1, paths.PATH)
        self._profile, self._view = np.zeros(0), np.zeros(1)
        self._packed, self._program = b"", NO_PROGRAM

    def feed(self, sizes: Ints, words: Ints, times: Ints, bounds: Floats) -> Floats:
        views = np.empty(len(sizes))
        row = at = 0
        resumed = False
        while True:
            outcome, row, at = decode_readings(
                self._state,
                self._profile,
                self._program,
                self._view,
                sizes,
                words,
                times,
                bounds,
                views,
                row,
                at,
                resumed,
            )
            if outcome == DONE:
                return views
            if outcome not in (NEEDS_ROOM, NEW_MODEL):
                raise WireError("an update is damaged")
            extra = words[at + 2 + words[at + 1] : at + sizes[row]]
            if outcome == NEW_MODEL:
                self._packed = from_words(extra[1:].tolist())
                self._program, self._view = load_model(self._packed)
                if not fits_a_server(self._packed, self._program):
                    raise WireError("a model is too large")
            elif len(extra) > MAX_PERIOD:
                raise WireError("a seasonal profile is too long")
            else:
                self._profile = np.append(self._profile, np.zeros(len(extra) - len(self._profile)))
            resumed = True

    def peek(self, times: Ints, bounds: Floats) -> Floats:
        silence, views = np.zeros(len(times), np.int64), np.empty(len(times))
        state, view = np.frombuffer(bytearray(self._state.data), paths.PATH), self._view.copy()
        decode_readings(
            state, self._profile, self._program, view, silence, silence, times, bounds, views, 0, 0, False
        )
        return views

    @property
    def model(self) -> str:
        path = self._state[0]
        if path["base"] != paths.NO_BASE:
            return "seasonal" if path["base"] == paths.PROFILE else "tuned model"
        return {paths.EXACT: "deadband", paths.JUMP: "level"}.get(int(path["shape"]), "trend")

    def load(self, state: State) -> None:
        super().load(state)
        if self._packed:
            self._program = load_model(self._packed)[0]

"""Reads version 1 of the encoder's and the decoder's snapshots, which stored much of the state by position.

It gives each value its name, and each structured array the layout that it had then. Nothing here
follows the code: a field that is added later is filled in by name, as for any snapshot.
"""

from typing import Any

import numpy as np

from fedmon.core.snapshot import State


def _layout(*parts: tuple[Any, ...]) -> np.dtype:
    """Build a dtype from runs of fields: their names with spaces between, their type, and any shape."""
    return np.dtype([(name, *kind) for names, *kind in parts for name in names.split()])


_F, _I, _RULES = "<f8", "<i8", 15

_HELD = _layout(("value", _F), ("form digits", _I))
_CURSOR = _layout(
    ("readings checked silent time stride spacing", _I), ("bound", _F), ("missing", _I), ("view_sum", "<u8")
)
_PATH = _layout(
    ("value", _F), ("form digits", _I), ("target offset keep", _F), ("shape base period phase row", _I)
)
_CANDIDATES = _layout(
    (
        "settings",
        _layout(("recent_memory usual_memory mean_memory level_memory damping return_time lean", _F)),
    ),
    ("count last change older_change mean fast fast_twice slow slow_twice season_mean season_level", _F),
    ("pull pull_squares change_squares stride_squares strides credit balance deadband_messages", _F),
    ("new_start new_target new_keep target offset keep", _F, _RULES),
    ("savings late_savings all_savings head_start disputes price", _F, _RULES),
)
_LEVELS = _layout(
    ("width", _F),
    ("recent usual", _I),
    ("recent_vote usual_vote usual_total", _F),
    ("recent_votes usual_votes", "<f4", 1024),
)
_AUTO = _layout(
    ("path", _PATH),
    ("candidates", _CANDIDATES),
    ("levels", _LEVELS),
    ("season", _layout(("period phase", _I), ("cycles level spread", _F))),
    ("rule row", _I),
    ("last bound step", _F),
    ("messages published_at profile_sent model_sent model_depth advises shares", _I),
    ("wins", _I, _RULES),
)
_LINE = _layout(
    ("row mode lag", _I),
    ("slope", _F),
    ("period planned shown form digits sign", _I),
    ("counts", _I, (191, 2)),
    ("views", _F, 256),
    ("bases", _F, 512),
    ("profile", _F, 2048),
)
_ESTIMATE = _layout(
    ("plain adjusted", _layout(("count level trend spread mean", _F))),
    ("error advantage advantage_square", _F),
    ("seasonal", _I),
)
_BASELINES = _layout(
    ("lines", _layout(("level trend spread recent_spread step learned_error", _F), ("errors", _F, 4)), 4),
    ("waiting", _F, 4),
    ("count age known missed hurried best", _I),
)
_SHIFT = _layout(
    ("estimate", _ESTIMATE),
    ("cusum", _layout(("rise fall", _layout(("evidence novelty", _F), ("length", _I))))),
    ("plain adjusted", _BASELINES),
    ("grain", _layout(("last step size", _F), ("flickers", _I))),
    ("adjusting", _I),
    ("season before size", _F),
)

# A schema maps a key to its new name; or to several, for the items of a list. Then it maps a name to the
# layout of its bytes, or to the schema of what it holds. Other keys stay as they are.
Schema = dict[str, Any]

_AUTO_SENDER: Schema = {
    "node": "state",
    "state": _AUTO,
    "tables": "draft profile sent_profile candidate_view real_view",
    "rest": "search_at searched_with next_slot must_speak past_wins",
}
_AUTO_RECEIVER: Schema = {"path": "state", "state": _PATH, "model": "packed"}
_ADMIN_RECEIVER: Schema = {
    "model": "state",
    "state": _layout(("row age", _I), ("level trend", _F), ("seasonal", _I)),
    "held": _HELD,
}
_SELECTOR: Schema = {"tracks": "running", "counts": "selected switches readings scored"}
_PARAMETER_READER: Schema = {"track": "running"}
_FEDAMON: Schema = {"coordinator": "selector", "selector": _SELECTOR, "held": _HELD}

# Each policy's state is told from the others' by a key, and the first that is present decides.
_SENDERS: dict[str, Schema] = {
    "tables": _AUTO_SENDER,
    "writer": {
        "writer": {"line": _LINE, "drift": _layout(("rate doubt", _F), ("misses", _F, 33))},
        "rest": "fed history review_at wins",
    },
    "guests": {
        "auto": _AUTO_SENDER,
        "guests": "running",
        "counts": "counts fresh",
        "rest": "leader chosen fed wins",
    },
    "coordinator": {**_FEDAMON, "counts": "elapsed replies wins"},
    "terms": {
        "node": "state",
        "state": _layout(("shift", _SHIFT), ("learned", _I), ("credit", _F), ("buffered season_sent", _I)),
        "buffer": _layout(("row", _I), ("value", _F)),
        "receiver": _ADMIN_RECEIVER,
    },
    "held": {"held": _HELD},
}
_RECEIVERS: dict[str, Schema] = {
    "path": _AUTO_RECEIVER,
    "line": {"line": _LINE},
    "guest": {"auto": _AUTO_RECEIVER, "guest": "reader", "reader": _PARAMETER_READER},
    "coordinator": _FEDAMON,
    "season": _ADMIN_RECEIVER,
    "track": _PARAMETER_READER,
    "held": {"held": _HELD},
}
_WINDOW = _layout(("at", _I), ("low high bound", _F))


def upgrade_encoder(old: State) -> State:
    """Convert an encoder's state from version 1."""
    schema: Schema = {
        "setup": "name clock error_bound policy max_delay",
        "counts": "readings messages bytes crc last_time",
        "cursor": _CURSOR,
        "baseline": _layout(("value bound", _F), ("messages", _I)),
        "sender": _schema_of(old["sender"], _SENDERS),
    }
    state = _upgrade(old, schema)
    state["clock"] = dict(zip(("unit", "spacing", "utc", "epoch"), state["clock"], strict=True))
    state["error_bound"] = dict(zip(("amount", "relative", "window"), state["error_bound"], strict=True))
    state["kind"] = "gauge"
    if state["recent"]:
        window, *extremes = state["recent"]
        lows, highs = (np.frombuffer(part, _F).reshape(1, -1) for part in extremes)
        slots = np.array(
            [(*np.frombuffer(window, _WINDOW).item(), lows.size)], [*_WINDOW.descr, ("trusted", _I)]
        )
        state["tracker"] = {"moving": {"slots": slots, "lows": lows, "highs": highs}}
    return state


def upgrade_decoder(old: State) -> State:
    """Convert a decoder's state from version 1."""
    receiver = _schema_of(old["receiver"] or {}, _RECEIVERS)
    return _upgrade(old, {"progress": "crc ended failure", "cursor": _CURSOR, "receiver": receiver})


def _schema_of(state: State, schemas: dict[str, Schema]) -> Schema:
    return next((schema for key, schema in schemas.items() if key in state), {})


def _upgrade(old: State, schema: Schema) -> State:
    state: State = {}
    for key, value in old.items():
        names = schema[key].split() if isinstance(schema.get(key), str) else [key]
        state.update(zip(names, value if len(names) > 1 else [value], strict=True))
    for name, value in state.items():
        if isinstance(rule := schema.get(name), np.dtype):
            state[name] = np.frombuffer(value, rule)
        elif isinstance(rule, dict) and value is not None:
            state[name] = _upgrade(value, rule)
    return state

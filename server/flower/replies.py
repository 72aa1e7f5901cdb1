"""Reading a node's reply without trusting it: a bad answer costs only the stream that it is for."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from flwr.app import Message

from fedmon.core.errors import FedmonError
from fedmon.job.messages import Json, unpack

Answer = TypeVar("Answer")

_LONGEST_TEXT = 500
_MOST_WARNINGS = 20
_LARGEST_COUNT = 10**12


class RollCallAnswer(NamedTuple):
    """A stream's answer to the roll call."""

    history: int
    """Readings that tuning may see, gaps not counted."""
    rest: int
    """Rows after the history."""


@dataclass
class Reply(Generic[Answer]):
    """One node's reply, by stream."""

    answers: dict[str, Answer] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: str = ""
    """Why there is nothing to read, if so."""


def read_reply(
    message: Message, read: Callable[[str, Json], Answer], asked: Iterable[str] | None
) -> Reply[Answer]:
    """Pass each asked stream's answer through `read`. With `asked` as None, take all that it has."""
    reply: Reply[Answer] = Reply()
    answers: Json = {}
    failures: Json = {}
    try:
        if message.has_error():
            raise FedmonError(message.error.reason or "the node failed")
        body = unpack(message)
        answers, failures = dict(body["answers"]), dict(body["failures"])
        reply.warnings = [_brief(text) for text in body["warnings"][:_MOST_WARNINGS]]
    except FedmonError as error:
        reply.error = _brief(error)
    except (KeyError, TypeError, ValueError):
        reply.error = "its reply has the wrong shape"
    for name in map(str, [*answers, *failures]) if asked is None else asked:
        if (printable := name.encode(errors="replace").decode()) != name:
            reply.failures[printable] = "its name is not valid Unicode"
        elif reply.error or name not in answers:
            reply.failures[name] = reply.error or _brief(failures.get(name, "its node did not answer for it"))
        elif not _is_finite(answers[name]):
            reply.failures[name] = "its answer holds NaN or infinity"
        else:
            try:
                reply.answers[name] = read(name, answers[name])
            except (FedmonError, LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
                detail = f"it lacks {error}" if isinstance(error, KeyError) else _brief(error)
                reply.failures[name] = f"its answer has the wrong shape: {detail}"
    return reply


def read_rows(name: str, answer: Json) -> RollCallAnswer:
    """A stream's answer to the roll call."""
    return RollCallAnswer(whole(answer["history"]), whole(answer["rest"]))


def whole(value: object) -> int:
    """`value`, if it is a count."""
    if not isinstance(value, int) or not 0 <= value <= _LARGEST_COUNT:
        raise ValueError(f"{value!r:.40} is not a count")
    return value


def amount(value: object) -> float:
    """`value`, if it is a number that is not negative."""
    if not isinstance(value, int | float) or value < 0:
        raise ValueError(f"{value!r} is not a number of 0 or more")
    return float(value)


def _is_finite(answer: object) -> bool:
    try:
        json.dumps(answer, allow_nan=False)
    except (ValueError, RecursionError):
        return False
    return True


def _brief(text: object) -> str:
    """One line that UTF-8 can hold, which a path on the node need not be."""
    return " ".join(str(text).split())[:_LONGEST_TEXT].encode(errors="replace").decode()

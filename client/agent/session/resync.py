"""Answering a coordinator that cannot go on with a stream or a group, by opening its wire anew."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from fedmon.core.errors import InputError
from fedmon.core.stream import Clock
from fedmon.link.messages import ResyncRequest
from fedmon.link.session import AgentSession
from fedmon.series.writing import format_times

_LONGEST_RETRY_SECONDS = 30.0


class Rewindable(Protocol):
    """A single stream or a group."""

    @property
    def name(self) -> str: ...

    @property
    def rows(self) -> int: ...

    @property
    def clock(self) -> Clock: ...

    @property
    def is_recorded(self) -> bool: ...

    @property
    def is_single(self) -> bool: ...

    def rewind(self, row: int, after: int | None = None) -> int: ...


@dataclass(frozen=True)
class _Retry:
    frame: int = 0
    """The wire was opened anew in this frame or a later one."""
    not_before: float = -math.inf
    pause: float = 0.0


class Resync:
    """For one coordinator, which repeats each `ResyncRequest` in every acknowledgement until it is met."""

    def __init__(self, session: AgentSession, report: Callable[[str], None]) -> None:
        self._session, self._report = session, report
        self._retries: dict[int, _Retry] = {}

    def forget(self) -> None:
        self._retries.clear()

    def answer(self, request: ResyncRequest, target: Rewindable, now: float, is_ending: bool) -> bool:
        """Meet a request. Returns whether readings are lost; raises `InputError` if waiting is no use."""
        name, last = target.name, self._retries.get(request.stream)
        if last is not None and request.frame < last.frame:
            return False
        # A refusal from before this process started may no longer hold, so the first is only tried again.
        if last is not None and request.refusal:
            if target.is_recorded or is_ending:
                raise InputError(f"{name}: the coordinator refused this stream: {request.refusal}")
            self._report(f"{name}: the coordinator refuses this stream for now: {request.refusal}")
        if not self._may_retry(request, now):
            return False
        self._session.ask()
        if request.refusal:
            # A single stream is refused at its opening, so that is all it needs to try.
            target.rewind(target.rows if target.is_single else request.row)
            return False
        if request.after is not None:
            held = (
                f"{name}: the coordinator already has this stream up to the time "
                f"{format_times([request.after], target.clock)[0]}, from other data or another --state"
            )
            if target.is_recorded:
                raise InputError(f"{held}; use --prefix for other names, or delete the stream there")
            self._report(f"{held}; only later readings are sent")
            target.rewind(request.row, request.after)
            return True
        if (gone := target.rewind(request.row) - request.row) > 0:
            self._report(f"{name}: the coordinator lacks {gone:,} readings that are gone here too")
        return gone > 0

    def _may_retry(self, request: ResyncRequest, now: float) -> bool:
        """Say yes ever more seldom, so that a stream which fails every time does not flood the link."""
        last = self._retries.get(request.stream, _Retry())
        if now < last.not_before:
            return False
        rested = now - last.not_before > _LONGEST_RETRY_SECONDS
        pause = 0.0 if rested else min(2 * last.pause + 0.25, _LONGEST_RETRY_SECONDS)
        self._retries[request.stream] = _Retry(self._session.spool.last + 1, now + pause, pause)
        return True

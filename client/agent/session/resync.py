"""Answering a coordinator that cannot go on with a stream, by opening that stream anew."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from client.agent.session.stream import AgentStream
from fedmon.core.errors import InputError
from fedmon.link.messages import ResyncRequest
from fedmon.link.session import AgentSession
from fedmon.series.writing import format_times

_LONGEST_RETRY_SECONDS = 30.0


@dataclass(frozen=True)
class _Retry:
    frame: int = 0
    """The stream was opened anew in this frame or a later one."""
    not_before: float = -math.inf
    pause: float = 0.0


class Resync:
    """For one coordinator, which repeats each `ResyncRequest` in every acknowledgement until it is met."""

    def __init__(self, session: AgentSession, report: Callable[[str], None]) -> None:
        self._session, self._report = session, report
        self._retries: dict[int, _Retry] = {}

    def forget(self) -> None:
        self._retries.clear()

    def answer(self, request: ResyncRequest, stream: AgentStream, now: float, is_ending: bool) -> bool:
        """Returns whether readings are lost by it. Raises `InputError` where waiting cannot help."""
        name, recorded = stream.state.name, stream.source.recording is not None
        last = self._retries.get(request.stream)
        if last is not None and request.frame < last.frame:
            return False
        # A request from before this process started may no longer hold, so the first is only tried again.
        if last is not None and request.refusal:
            if recorded or is_ending:
                raise InputError(f"{name}: the coordinator refused this stream: {request.refusal}")
            self._report(f"{name}: the coordinator refuses this stream for now: {request.refusal}")
        if not self._may_retry(request.stream, now):
            return False
        self._session.ask()
        if request.refusal:
            stream.rewind(stream.rows)
            return False
        if request.after is not None:
            held = (
                f"{name}: the coordinator already has this stream up to the time "
                f"{format_times([request.after], stream.state.clock)[0]}, from other data or another --state"
            )
            if recorded:
                raise InputError(f"{held}; use --prefix for other names, or delete the stream there")
            self._report(f"{held}; only later readings are sent")
            stream.rewind(request.row, request.after)
            return True
        if (gone := stream.rewind(request.row) - request.row) > 0:
            self._report(f"{name}: the coordinator lacks {gone:,} readings that are gone here too")
        return gone > 0

    def _may_retry(self, stream: int, now: float) -> bool:
        """Says yes ever more seldom, so that a stream which fails every time does not flood the link."""
        last = self._retries.get(stream, _Retry())
        if now < last.not_before:
            return False
        rested = now - last.not_before > _LONGEST_RETRY_SECONDS
        pause = 0.0 if rested else min(2 * last.pause + 0.25, _LONGEST_RETRY_SECONDS)
        self._retries[stream] = _Retry(self._session.spool.last + 1, now + pause, pause)
        return True


def can_meet(request: ResyncRequest, stream: AgentStream) -> bool:
    """A request stays open until its stream is opened anew, which takes a reading that may be sent."""
    return stream.last_time is not None and (request.after is None or stream.last_time > request.after)

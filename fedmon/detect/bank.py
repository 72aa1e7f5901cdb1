"""The detectors of many streams that are read together, fed in one compiled call."""

from dataclasses import dataclass, field

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.markers import ABSENT
from fedmon.core.metadata import Kind
from fedmon.core.stream import Clock
from fedmon.detect.detector import settings_record, watch
from fedmon.detect.events import Event
from fedmon.detect.scan import STATE
from fedmon.detect.settings import DetectorSettings
from fedmon.detect.snapshots import SavedDetector

_PAGE_STREAMS = 256
"""States lie in pages, so that the bank grows without copying them, and unused ones take no memory."""


@dataclass
class _Page:
    records: np.ndarray
    states: np.ndarray = field(default_factory=lambda: np.zeros(_PAGE_STREAMS, STATE))
    names: dict[int, str] = field(default_factory=dict)
    settings: dict[int, DetectorSettings] = field(default_factory=dict)


class DetectorBank:
    """Watches streams that share `clock`. Each has a slot, which is its column in `update`."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._pages: dict[int, _Page] = {}

    def join(self, slot: int, name: str, kind: Kind, settings: DetectorSettings) -> None:
        """Start to watch a stream, in place of any that had this slot. Of a counter, the rate is watched."""
        self.leave(slot)
        number, place = divmod(slot, _PAGE_STREAMS)
        if number not in self._pages:
            self._pages[number] = _Page(np.zeros(_PAGE_STREAMS, settings_record(settings).dtype))
        self._pages[number].names[place] = name
        self._state(slot)["counter"]["is_counter"] = kind == "counter"
        self.configure(slot, settings)

    def leave(self, slot: int) -> None:
        """Forget the stream in a slot, if there is one."""
        number, place = divmod(slot, _PAGE_STREAMS)
        if (page := self._pages.get(number)) is None or place not in page.names:
            return
        del page.names[place], page.settings[place]
        page.states[place] = np.zeros((), STATE)
        if not page.names:
            del self._pages[number]

    def configure(self, slot: int, settings: DetectorSettings) -> None:
        """Change a stream's settings from its next reading on. Nothing learned is lost."""
        page, place = self._pages[slot // _PAGE_STREAMS], slot % _PAGE_STREAMS
        page.settings[place], page.records[place] = settings, settings_record(settings)[0]

    def update(self, times: Ints, values: Floats) -> list[Event]:
        """Take in a row of `values` for each time, with `ABSENT` where a stream has no reading.

        Returns the events, in order for each stream. Columns that no stream has joined are passed over.
        """
        events: list[Event] = []
        for number, page in self._pages.items():
            columns = values[:, number * _PAGE_STREAMS :][:, :_PAGE_STREAMS]
            joined = np.zeros(_PAGE_STREAMS, bool)
            joined[list(page.names)] = True
            readings = np.where(joined[: columns.shape[1]], columns, ABSENT)
            events += watch(page.states, page.records, page.names, self.clock, times, readings)[1]
        return events

    def snapshot(self, slot: int) -> bytes:
        """Save one stream's detector, as `Detector.snapshot` does."""
        page, place = self._pages[slot // _PAGE_STREAMS], slot % _PAGE_STREAMS
        return SavedDetector(page.names[place], self.clock, page.settings[place], self._state(slot)).dump()

    def restore(self, slot: int, snapshot: bytes) -> None:
        """Give a stream that has joined what an earlier detector had learned, or raise `InputError`.

        A detector on another clock, or of another kind of stream, has learned nothing of use.
        """
        saved, state = SavedDetector.parse(snapshot), self._state(slot)
        is_alike = saved.state["counter"]["is_counter"] == state["counter"]["is_counter"]
        if is_alike and saved.clock.unit == self.clock.unit:
            state[:] = saved.state

    def _state(self, slot: int) -> np.ndarray:
        return self._pages[slot // _PAGE_STREAMS].states[slot % _PAGE_STREAMS :][:1]

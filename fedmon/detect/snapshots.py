"""A detector's state as bytes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fedmon.core.convert import from_plain, to_plain
from fedmon.core.snapshot import dump_snapshot, parse_snapshot, restored
from fedmon.core.stream import Clock
from fedmon.detect.scan import STATE
from fedmon.detect.settings import DetectorSettings
from fedmon.detect.snapshot_v1 import parse_version_1


@dataclass(frozen=True)
class SavedDetector:
    """What a detector's snapshot holds."""

    name: str
    clock: Clock
    settings: DetectorSettings
    state: np.ndarray

    def dump(self) -> bytes:
        """Write the newest version."""
        described = {"name": self.name, "clock": to_plain(self.clock), "settings": self.settings.to_dict()}
        return dump_snapshot("detector", described | {"state": self.state}, compress=True)

    @classmethod
    def parse(cls, snapshot: bytes) -> Self:
        """Read any version. The first was a JSON document."""
        is_json = snapshot.lstrip()[:1] == b"{"
        with parse_version_1(snapshot) if is_json else parse_snapshot("detector", snapshot) as saved:
            clock = from_plain(Clock, saved["clock"], "the snapshot's clock")
            settings = from_plain(DetectorSettings, saved["settings"], "the snapshot's settings")
            return cls(
                saved["name"], clock, settings, restored(np.zeros(1, STATE), saved["state"]).reshape(1)
            )

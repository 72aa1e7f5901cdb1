"""Compiling the kernels before any traffic depends on them."""

import numpy as np

from fedmon.core.stream import Clock
from fedmon.detect import Detector
from fedmon.protocol import Decoder, Encoder

_VALUES = np.array([0.0, 1.0, np.nan, 3.0])


def warm_up(policy: str = "auto", max_delay: int = 0) -> None:
    """Compile what an agent needs."""
    Detector("", Clock()).feed(_VALUES)
    Encoder("", Clock(), "5%", None, policy, max_delay).feed(_VALUES)


def warm_up_decoder() -> None:
    encoder, decoder = Encoder("", Clock(), 0.5), Decoder()
    decoder.feed(encoder.feed(_VALUES) + encoder.flush())
    decoder.peek(1)

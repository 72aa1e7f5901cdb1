"""A tuned model as the base of a path: its words on the wire, and the limits on what a server runs."""

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import WireError
from fedmon.models.features import FeatureKind
from fedmon.models.packing import pack_model, unpack_model
from fedmon.models.portable import PortableModel
from fedmon.models.program import CELL, KNOT, Program

MAX_BYTES = 1 << 16
MAX_TERMS = 1 << 14
WORD_BYTES = 6
NO_PROGRAM = np.zeros(0, CELL)


def to_words(packed: bytes) -> Ints:
    chunks = (packed[at : at + WORD_BYTES] for at in range(0, len(packed), WORD_BYTES))
    return np.array([len(packed), *(int.from_bytes(chunk, "little") for chunk in chunks)], np.int64)


def from_words(words: list[int]) -> bytes:
    """The inverse of `to_words`. Further words are ignored."""
    length = words[0] if words else 0
    if not 0 < length <= min(MAX_BYTES, WORD_BYTES * (len(words) - 1)):
        raise WireError("a model's length is damaged")
    chunks = ((word % 256**WORD_BYTES).to_bytes(WORD_BYTES, "little") for word in words[1:])
    return b"".join(chunks)[:length]


def wire_size(model: PortableModel) -> int:
    """About how many bytes it takes to put the model, and the past that it reads, on the wire."""
    return len(pack_model(model)) * (WORD_BYTES + 1) // WORD_BYTES + model.depth


def load_model(packed: bytes) -> tuple[Program, Floats]:
    """The model's program, and a ring for as much of the view as it reads."""
    model = unpack_model(packed)
    return model.program(), np.zeros(1 << model.depth.bit_length())


def fits_a_server(packed: bytes, program: Program) -> bool:
    """Whether one prediction is cheap enough for a server. A larger model can still advise the sender."""
    kinds = program["op"]
    means, trends = program["size"][kinds == FeatureKind.MEAN], np.count_nonzero(kinds == FeatureKind.TREND)
    terms = len(program) + means.sum() + trends * np.count_nonzero(kinds == KNOT)
    return bool(len(packed) <= MAX_BYTES and terms <= MAX_TERMS)

"""The codes of `--missing`."""

import math
import re
import struct
from dataclasses import dataclass
from typing import Self

_LARGEST_FLOAT32 = 3.4028235e38


@dataclass(frozen=True)
class MissingCodes:
    """What a source writes where it has no reading."""

    numbers: frozenset[float]
    words: frozenset[str]
    """In lower case."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read codes with commas between. A number also stands for what a 32-bit float makes of it."""
        numbers, words = set(), set()
        for code in filter(None, (part.strip().replace("−", "-") for part in text.split(","))):
            try:
                number = float(int(code, 16) if code.lower().startswith("0x") else code)
            except (ValueError, OverflowError):
                number = math.nan
            if math.isnan(number) or code.lower().startswith("0x"):
                words.add(code.lower())
            if not math.isnan(number):
                numbers.add(number)
                # An integer such as 2147483647 rounds to another that may be a true reading.
                if abs(number) <= _LARGEST_FLOAT32 and re.search("[.eE]", code):
                    numbers.add(struct.unpack("f", struct.pack("f", number))[0])
        return cls(frozenset(numbers), frozenset(words))

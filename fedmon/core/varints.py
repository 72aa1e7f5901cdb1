"""Integers of variable length: seven bits a byte, lowest first, with the high bit set while more follow."""

from fedmon.core.errors import WireError

LONGEST = 9
"""Bytes. So a number fits SQLite's and numpy's integers."""


class CutOffError(WireError):
    """The bytes end inside a number. Where they come in pieces, more may follow."""


def varint(number: int) -> bytes:
    """Encode a number that is not negative."""
    octets = bytearray()
    while number > 0x7F:
        octets.append(number & 0x7F | 0x80)
        number >>= 7
    octets.append(number)
    return bytes(octets)


def signed_varint(number: int) -> bytes:
    """Encode any number by zigzag, so that small negative ones are short too."""
    return varint(2 * number if number >= 0 else -2 * number - 1)


def read_varint(data: bytes, at: int, longest: int = LONGEST) -> tuple[int, int]:
    """Decode the number that starts at `at`. Returns it, and where it ends."""
    number, octets = 0, data[at : at + longest]
    for place, octet in enumerate(octets):
        number |= (octet & 0x7F) << 7 * place
        if octet < 0x80:
            return number, at + place + 1
    if len(octets) < longest:
        raise CutOffError("a number is cut off")
    raise WireError("a number is too long: the bytes are damaged")


def read_signed_varint(data: bytes, at: int, longest: int = LONGEST + 1) -> tuple[int, int]:
    """Decode what `signed_varint` wrote at `at`. Returns the number, and where it ends."""
    number, end = read_varint(data, at, longest)
    return number >> 1 ^ -(number & 1), end

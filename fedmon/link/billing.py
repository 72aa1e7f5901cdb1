"""What a link's owner is billed for: the bytes at the network interface, headers and all."""

_FRAMING_BYTES = 6
"""Of a WebSocket message from an agent."""
_TLS_BYTES = 22
"""Of a TLS 1.3 record."""
_PACKET_BYTES = 52
"""The IPv4 and TCP headers, with timestamps."""
_SEGMENT_BYTES = 1448


def billed_bytes(payload: int, messages: int, tls: bool) -> int:
    """Estimate the IP bytes, both ways, that carry so many `messages` with `payload` bytes in all.

    Each message takes a packet of its own, and TCP answers it with another. docs/benchmarks/agent.md
    compares the estimate with a measurement.
    """
    framed = payload + messages * (_FRAMING_BYTES + (_TLS_BYTES if tls else 0))
    return framed + 2 * _PACKET_BYTES * (messages + framed // _SEGMENT_BYTES)

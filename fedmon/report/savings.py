"""The one wording of what was saved, for the terminal, the report and the live page."""


def savings(readings: int, sent: int, size: int, deadband: int | None = None) -> str:
    """Say how much was sent for so many readings.

    Args:
        readings: Gaps are not readings, so leave them out: they are no saving.
        sent: The readings at which the view was corrected.
        size: Every byte that was sent.
        deadband: What a deadband would have sent, if that is known.

    >>> savings(2000, 150, 420, deadband=300)
    'Sent 7.5% of the readings (a deadband: 15%), in 420 bytes: 0.21 bytes a reading.'
    """
    if not readings:
        return f"Sent {size:,} bytes, and no reading yet."
    beside = "" if deadband is None else f" (a deadband: {share(deadband, readings)})"
    return (
        f"Sent {share(sent, readings)} of the readings{beside}, in {size:,} bytes: "
        f"{bytes_a_reading(size, readings)} bytes a reading."
    )


def share(part: int, whole: int) -> str:
    """Word a part of a whole as a percentage, where that is readable."""
    return f"{100 * part / whole:.3g}%" if 0 <= part < 10 * whole else f"{part:,} in {whole:,}"


def bytes_a_reading(size: int, readings: int) -> str:
    """Word a mean size, to three digits."""
    mean = size / max(readings, 1)
    return f"{mean:.3g}" if mean < 100 else f"{mean:,.0f}"

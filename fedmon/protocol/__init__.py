"""Encoder, decoder and wire format. No I/O and no clock."""

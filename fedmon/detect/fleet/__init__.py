"""Comparing events across a fleet: isolated or massive."""

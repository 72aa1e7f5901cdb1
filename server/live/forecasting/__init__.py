"""Forecasts from the coordinator's views: a band for any stream, and when it crosses a threshold."""

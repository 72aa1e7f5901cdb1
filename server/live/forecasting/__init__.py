"""Forecasts from the coordinator's views: a band for any stream, and the time until a threshold is crossed."""

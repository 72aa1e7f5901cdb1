"""Fitting regressors to a stream."""

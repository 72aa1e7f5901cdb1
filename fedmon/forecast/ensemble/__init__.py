"""Blending fitted models into one forecaster with intervals."""

"""The Bayesian search over families and their settings."""

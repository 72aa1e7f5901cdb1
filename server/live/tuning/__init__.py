"""Tuning live streams again, on their agents' histories."""

"""Posting alerts to a webhook and to Alertmanager, at least once and in order."""

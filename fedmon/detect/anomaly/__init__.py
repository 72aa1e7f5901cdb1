"""Scoring how unusual each reading is."""

"""Anomalies, shifts, adaptive sampling, and isolated or massive faults."""

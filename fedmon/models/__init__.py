"""The portable form of a forecaster, and the runtime that executes it."""

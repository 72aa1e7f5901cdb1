"""What every other package builds on: streams, errors, settings, files and kernels."""

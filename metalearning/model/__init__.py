"""The meta-model, its records and its evaluation."""

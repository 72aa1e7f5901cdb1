"""One-step predictors that both ends of a link run."""

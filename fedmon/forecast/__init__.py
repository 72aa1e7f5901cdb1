"""Feature engineering, the regressors, and their portable form."""

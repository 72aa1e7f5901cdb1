"""Classical forecasting methods, fitted anew at each origin. They need only numpy and numba."""

"""Meta-features: of one stream, and aggregated over a fleet."""

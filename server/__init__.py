"""The operator's side: Flower's ServerApp with its strategies, and the live coordinator."""

"""Meta-features, and the meta-model that recommends forecasters from them."""

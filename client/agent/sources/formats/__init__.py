"""Decoders for what `--scrape` fetches and `--listen` receives. Each turns a body into `Samples`."""

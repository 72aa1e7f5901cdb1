"""The coordinator's HTTP routes. docs/http-api.md lists them."""

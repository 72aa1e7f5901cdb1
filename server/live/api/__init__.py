"""The coordinator's HTTP routes. docs/reference/http-api.md lists them."""

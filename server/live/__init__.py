"""The live coordinator: it decodes agents' streams, stores them, and serves the view."""

from fedmon.core.lazy import exports

__all__ = ["ServeOptions", "serving"]

__getattr__ = exports(__name__, {"ServeOptions": "server.live.options", "serving": "server.live.service"})

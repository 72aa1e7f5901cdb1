"""The live agent: it takes readings, and keeps a coordinator's view of them within the bound."""

from fedmon.core.lazy import exports

__all__ = ["Agent"]

__getattr__ = exports(__name__, {"Agent": "client.agent.agent"})

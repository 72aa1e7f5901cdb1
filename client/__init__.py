"""The node's side: Flower's ClientApp with its handlers, and the live agent."""

from typing import TYPE_CHECKING

from fedmon.core.lazy import exports

if TYPE_CHECKING:
    from client.app import build_client_app
    from client.flower.client import Client
    from client.flower.loading import load_streams

__all__ = ["Client", "build_client_app", "load_streams"]

__getattr__ = exports(
    __name__,
    {
        "Client": "client.flower.client",
        "build_client_app": "client.app",
        "load_streams": "client.flower.loading",
    },
)

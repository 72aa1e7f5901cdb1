"""Watch every stream of a fleet, within a stated error, for a fraction of the traffic.

The names here are the common ones; docs/reference/python.md lists the rest. None is loaded until it is used.
"""

from typing import TYPE_CHECKING

from fedmon.core.errors import FedmonError, FedmonWarning, InputError, WireError
from fedmon.core.lazy import exports

if TYPE_CHECKING:
    from fedmon.protocol import Decoder, Encoder
    from fedmon.series import read_fleet

__version__ = "0.1.0"

__all__ = ["Decoder", "Encoder", "FedmonError", "FedmonWarning", "InputError", "WireError", "read_fleet"]

__getattr__ = exports(
    __name__, {"Decoder": "fedmon.protocol", "Encoder": "fedmon.protocol", "read_fleet": "fedmon.series"}
)

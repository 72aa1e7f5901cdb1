"""How far a view may be from its reading.

error_bound.py holds the bound as a user states it. tracker.py turns a share into the absolute bound in
force at each reading, passing over the readings that wild.py describes. limits.py narrows the band
further, for counters and thresholds. The names here can be imported without numpy.
"""

from fedmon.protocol.bounds.error_bound import DEFAULT_WINDOW, MAX_WINDOW, ErrorBound, coded_kind
from fedmon.protocol.bounds.wild import value_range

__all__ = ["DEFAULT_WINDOW", "MAX_WINDOW", "ErrorBound", "coded_kind", "value_range"]

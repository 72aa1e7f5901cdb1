"""Watch every stream of a fleet, within a stated error, for a fraction of the traffic."""

__version__ = "0.1.0"

"""What fedmon raises and warns with. Each message is written to be shown to a user as it is."""

import warnings


class FedmonError(Exception):
    """A job could not finish, for a cause that the message names. The command exits with 1."""


class InputError(FedmonError, ValueError):
    """A file, an option or a value is wrong. The command exits with 2."""


class WireError(InputError):
    """Wire bytes are damaged, cut off, or from a newer version."""


class FedmonWarning(UserWarning):
    """The job went on, but not quite as asked."""


def warn(text: str) -> None:
    warnings.warn(text, FedmonWarning, stacklevel=2)

"""Reading tokens, which are kept off the command line, where other users could see them."""

import os
from pathlib import Path

from fedmon.core.errors import InputError
from fedmon.core.files import read_bytes


def read_secret(path: Path | str | None, variable: str = "") -> str:
    """Read a token from a file, or else from the environment. With neither, it is empty."""
    text = os.environ.get(variable, "") if path is None else read_bytes(Path(path)).decode(errors="replace")
    secret = text.strip()
    if not (secret.isascii() and secret.isprintable()):
        raise InputError(f"{path or variable}: a token must be one line of ASCII characters")
    return secret

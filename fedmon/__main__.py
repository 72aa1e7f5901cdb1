"""`python -m fedmon`: the same as the `fedmon` command."""

import sys
from pathlib import Path

from fedmon.cli import main

if __name__ == "__main__":
    # `-m` puts the working directory first, where a user's server.py would hide our package.
    here = Path.cwd()
    if here != Path(__file__).resolve().parents[1]:
        sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != here]
    main()

"""Saying what is missing from the small install, which has only what the agent and the coordinator need."""

from importlib.util import find_spec

_FOR_TUNING = {"flwr": "flwr", "sklearn": "scikit-learn", "statsmodels": "statsmodels", "xgboost": "xgboost"}
"""Modules, and the names that they are installed by."""
_FOR_FILES = {"pandas": "pandas", "pyarrow": "pyarrow"}
_REMEDY = "which the small install leaves out; `pip install .` in fedmon's folder brings everything"


def why_not_tunable() -> str:
    """Name the libraries that tuning needs and this install lacks, or give nothing. Imports none of them."""
    return _why_not("tuning", _FOR_TUNING)


def why_not_readable() -> str:
    """Like `why_not_tunable`, for reading data files."""
    return _why_not("reading a file", _FOR_FILES)


def why_not_importable(error: ModuleNotFoundError) -> str:
    """Word a failed import for the user."""
    return f"this needs {(error.name or str(error)).partition('.')[0]}, {_REMEDY}"


def _why_not(job: str, libraries: dict[str, str]) -> str:
    missing = [name for module, name in libraries.items() if find_spec(module) is None]
    return f"{job} needs {', '.join(missing)}, {_REMEDY}" if missing else ""

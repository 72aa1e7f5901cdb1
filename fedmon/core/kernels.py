"""The `kernel` decorators: numba, with a cache keyed by source text.

numba's own cache has two faults for us. It watches only the file that defines a function, so it
serves stale code after a callee in another file changes. And it is keyed by path, while Flower
unpacks the app into a new folder for every run. Here a kernel's cache folder is named by a hash of
its module and of every fedmon module that it imports, so every copy of the same source shares it.
"""

import ast
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

Record = Any
"""One element of a structured array. Kernels reach its fields as attributes.

In a kernel a record does not keep its array alive, so make the array outside and pass it in.
"""

_SOURCE_ROOT = Path(__file__).resolve().parents[2]


def kernel(function: Function) -> Function:
    """Compile `function` on first use, with IEEE arithmetic: no fastmath, and `x / 0` never raises."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """A kernel for a loop that runs once a reading. Neither it nor what it calls may allocate an array.

    numba counts references to an array, atomically, each time that it is passed on. In a tight loop
    that costs more than the work, so this is compiled without numba's memory manager.
    """
    return _compile(function, _nrt=False)


def step_kernel(function: Function) -> Function:
    """A lean kernel that LLVM copies into its callers. numba's own inlining multiplies compile time."""
    return _compile(function, _nrt=False, forceinline=True)


def variable(number: int) -> int:
    """For a constant that is passed to kernels: numba compiles a kernel anew for each plain int constant."""
    return cast(int, np.int64(number))


ZERO = variable(0)


def _compile(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(function, nogil=True, error_model="numpy", **options)
    if dispatcher is not function and _cache_root() is not None:
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


@cache
def _cache_root() -> Path | None:
    """The first folder that can be written to. With none, every process compiles for itself."""
    places = []
    if chosen := os.environ.get("FEDMON_CACHE"):
        places.append(Path(chosen))
    if sys.prefix != sys.base_prefix:
        places.append(Path(sys.prefix, ".cache", "fedmon"))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    if Path(user_cache).is_absolute():
        places.append(Path(user_cache, "fedmon"))
    for place in places:
        try:
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
        except OSError:
            continue
        return place
    return None


@cache
def _imported_sources(source: Path) -> list[Path]:
    """The fedmon files that `source` imports at its top level."""
    names = []
    for statement in ast.parse(source.read_bytes()).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom) and statement.module:
            names += [statement.module, *(f"{statement.module}.{alias.name}" for alias in statement.names)]
    stems = [_SOURCE_ROOT.joinpath(*name.split(".")) for name in names if name.startswith("fedmon.")]
    files = [file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py")]
    return [file for file in files if file.is_file()]


@cache
def _fingerprint(source: Path) -> str:
    reached, waiting = set(), [source.resolve()]
    while waiting:
        file = waiting.pop()
        if file not in reached:
            reached.add(file)
            waiting += _imported_sources(file)
    digests = sorted(hashlib.sha256(file.read_bytes()).digest() for file in reached)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:20]


class _Locator(caching.InTreeCacheLocator):
    def get_cache_path(self) -> str:
        return str(cast(Path, _cache_root()) / _fingerprint(Path(self._py_file)))


class _Store(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class _Cache(caching.FunctionCache):
    _impl_class = _Store

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba's own first loads all that compiling needs, SciPy's BLAS included: 30 MB in every process.
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

"""Two kinds of `kernel` for loops that run once a reading. Neither may allocate an array.

numba counts references to an array, atomically, each time that it is passed on. In a tight loop
that costs more than the work, so these are compiled without its memory manager.
"""

from typing import Any, cast

import numpy as np

from fedmon.compiled import Function, kernel

Record = Any
"""One element of a structured array. Kernels reach its fields as attributes."""


def lean_kernel(function: Function) -> Function:
    """A kernel that counts no references."""
    return _with_options(kernel(function), _nrt=False)


def step_kernel(function: Function) -> Function:
    """A lean kernel that LLVM copies into its callers, which is far cheaper to compile than `inlined`."""
    return _with_options(kernel(function), _nrt=False, forceinline=True)


def _with_options(compiled: Function, **options: bool) -> Function:
    if hasattr(compiled, "targetoptions"):  # not so under NUMBA_DISABLE_JIT
        cast(Any, compiled).targetoptions.update(options)
    return compiled


def variable(number: int) -> int:
    """For a constant that is passed to kernels: numba compiles a kernel anew for each plain int constant."""
    return cast(int, np.int64(number))


ZERO = variable(0)

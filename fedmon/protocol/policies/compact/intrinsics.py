"""What numba has no words for: a float's bits, and bytes at an address."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic as _intrinsic

intrinsic: Callable[..., Any] = _intrinsic
"""Its functions are called without their first argument, which a type checker cannot know."""
int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]
"""Truncates. It also keeps numba from compiling a kernel anew for each constant that it is passed."""

_BYTE = ir.IntType(8)


@intrinsic
def bits_of(_: Any, value: Any) -> Any:
    """The bits of a float64, as an int64."""
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def float_of(_: Any, bits: Any) -> Any:
    """The float64 that has these bits."""
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], ir.DoubleType())


@intrinsic
def load_byte(_: Any, address: Any) -> Any:
    """Read memory. The caller checks the address."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.zext(builder.load(builder.inttoptr(args[0], _BYTE.as_pointer())), ir.IntType(64))

    return types.int64(types.int64), generate


@intrinsic
def store_byte(_: Any, address: Any, byte: Any) -> Any:
    """Write the lowest 8 bits of `byte` to memory. The caller checks the address."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> None:
        builder.store(builder.trunc(args[1], _BYTE), builder.inttoptr(args[0], _BYTE.as_pointer()))

    return types.void(types.int64, types.int64), generate

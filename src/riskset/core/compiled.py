"""Numba's compiler, with its cache on. Import this only when a loop is about to run."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function, **options: Any) -> Function:
    """Compile a function on its first call, and keep the machine code on disk if possible."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": False} | options
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder for the cache
        return cast(Function, numba.njit(**options)(function))


def compiled_sums(function: Function) -> Function:
    """As `compiled`, but free to reorder additions, so that it can do several at once."""
    return compiled(function, fastmath={"reassoc", "contract"})


def compiled_products(function: Function) -> Function:
    """As `compiled`, but free to multiply and add in one step. The order of the steps is kept."""
    return compiled(function, fastmath={"contract"})


def compiled_part(function: Function) -> Function:
    """As `compiled_sums`, and quicker to compile, for a private step of compiled code.

    It has no entrance from Python, and a call from there would crash.
    """
    entrances = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return compiled(function, fastmath={"reassoc", "contract"}, **entrances)

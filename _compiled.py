"""How the simulator's functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Without reference counts: a world holds a dozen arrays, and counting them at every call takes
# longer than the step itself. Code compiled this way cannot create arrays.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    return cast(Function, njit(cache=True, nogil=True, **_OPTIONS)(function))


def inner(function: Function) -> Function:
    """Compile a function into the kernels that call it. From Python it runs uncompiled."""
    register: Any = register_jitable(forceinline=True, **_OPTIONS)
    return register(function)


def allocating(function: Function) -> Function:
    """Compile a function that creates arrays or reads a list."""
    options: dict[str, Any] = {**_OPTIONS, "_nrt": True}
    return cast(Function, njit(cache=True, nogil=True, **options)(function))

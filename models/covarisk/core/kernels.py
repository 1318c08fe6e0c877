"""How compiled kernels are declared."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordering lets loops vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


def kernel(function: _Function) -> _Function:
    """Compile `function`, free of the GIL and cached on disk.

    The cache misses edits to a callee in another file, so a kernel calls only kernels of its own file.
    """
    return cast(
        _Function, numba.njit(nogil=True, cache=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    )


def inline(function: _Function) -> _Function:
    """A helper that is compiled into each kernel that calls it."""
    return cast(_Function, numba.njit(inline="always", fastmath=_FAST_MATH, error_model="numpy")(function))

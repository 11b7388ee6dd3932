"""How the hot loops are compiled.

Compiled functions never allocate: callers hand them their buffers. That lets Numba leave out
reference counting, which otherwise costs more than the arithmetic in small helpers. No setting
here assumes that infinity and NaN are absent, so tests for them hold in compiled code too.

The option that leaves out reference counting, `_nrt`, is private to Numba. setup.cfg therefore
allows no release of Numba that has not been tested.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from tick_inhib.core.util import cache

F = TypeVar("F", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
#: These also let the compiler reorder sums, multiply in place of dividing, and drop a zero's sign.
_REORDERED = OPTIONS | {"fastmath": {"contract", "reassoc", "arcp", "nsz"}}


def inline(function: F) -> F:
    """Compile a small step into each loop that calls it."""
    return cast(F, numba.njit(forceinline=True, **OPTIONS)(function))


def inline_unfused(function: F) -> F:
    """Like `inline`, but each product is rounded, so that every caller gets the same last digit."""
    return cast(F, numba.njit(forceinline=True, **OPTIONS | {"fastmath": False})(function))


def inline_always(function: F) -> F:
    """Like `inline`, for a function with one caller: it is not compiled on its own first."""
    return cast(F, numba.njit(inline="always", **OPTIONS)(function))


def subroutine(function: F) -> F:
    """Compile a long or rare step once, for all the loops that call it."""
    return cast(F, numba.njit(**OPTIONS)(function))


def vectorised(function: F) -> F:
    """Compile a helper whose sums may be reordered, so that it runs on vector instructions.

    Keep differences of absolute times out of these: reordering would cost them their precision.
    """
    return cast(F, numba.njit(**_REORDERED)(function))


def jit_entry(function: F) -> F:
    """Compile an entry point from Python. It releases the GIL and is cached on disk."""
    return _cached(function, nogil=True)


def jit_entry_with_gil(function: F) -> F:
    """An entry point so short that handing the GIL to another thread would cost more than it."""
    return _cached(function, nogil=False)


def _cached(function: F, nogil: bool) -> F:
    dispatcher = numba.njit(nogil=nogil, **OPTIONS)(function)
    cache.attach(dispatcher)
    return cast(F, dispatcher)

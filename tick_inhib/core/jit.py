"""How the hot loops are compiled, and where the machine code is kept.

Compiled functions never allocate: callers hand them their buffers. That lets Numba leave out
reference counting, which otherwise costs more than the arithmetic in small helpers. No setting
here assumes that infinity and NaN are absent, so tests for them hold in compiled code too.
"""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_CORE = Path(__file__).parent
OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_REORDERED = OPTIONS | {"fastmath": {"contract", "reassoc", "arcp", "nsz"}}


def inline(function: F) -> F:
    """Compile a small step into each loop that calls it."""
    return cast(F, numba.njit(forceinline=True, **OPTIONS)(function))


def pasted(function: F) -> F:
    """Like `inline`, for a function with one caller: it is not compiled on its own first."""
    return cast(F, numba.njit(inline="always", **OPTIONS)(function))


def vectorised(function: F) -> F:
    """Compile a helper whose sums may be reordered, so that it runs on vector instructions.

    Keep differences of absolute times out of these: reordering would cost them their precision.
    """
    return cast(F, numba.njit(**_REORDERED)(function))


def kernel(function: F) -> F:
    """Compile an entry point from Python. It releases the GIL and is cached on disk."""
    return _cached(function, nogil=True)


def brief(function: F) -> F:
    """An entry point so short that handing the GIL to another thread would cost more than it."""
    return _cached(function, nogil=False)


def _cached(function: F, nogil: bool) -> F:
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    # Numba reads its cache setting when a function is decorated, so other users keep theirs.
    config: Any = numba.config
    theirs, config.CACHE_DIR = config.CACHE_DIR, folder or ""
    try:
        return cast(F, numba.njit(cache=folder is not None, nogil=nogil, **OPTIONS)(function))
    finally:
        config.CACHE_DIR = theirs


@functools.cache
def _cache_folder(package: Path) -> str | None:
    """The first writable home for a package's machine code, or None when there is none.

    Numba only notices edits to the file that holds an entry point, not to the helpers compiled
    into it, so the folder is named after every source file that has compiled code.
    """
    digest = hashlib.sha256()
    for path in sorted({*_CORE.glob("*.py"), *package.glob("*.py")}):
        source = path.read_bytes()
        if b"core.jit import" in source:
            digest.update(source)
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    homes = [
        os.environ.get("NUMBA_CACHE_DIR"),
        str(package / "__pycache__"),
        os.path.join(user_cache, "tick-inhib"),
    ]
    for home in filter(None, homes):
        folder = os.path.join(home, f"compiled-{digest.hexdigest()[:12]}")
        try:
            os.makedirs(folder, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None

"""Spreading work over the nodes. The compiled loops release the GIL, so threads are enough."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
#: As in `typing.py`, which the command's help must not import, as it needs NumPy.
_Progress = Callable[[float], None] | None
THREAD_NAME = "tick-inhib"


class Cancelled(Exception):
    """Another thread gave up on the fit."""


def thread_count(n_threads: int) -> int:
    """0 or less asks for every core that this process may use."""
    if n_threads > 0:
        return int(n_threads)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _blas_pools() -> Any:
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """For many small matrix products, on which BLAS's threads only spin and crowd out ours."""
    with _blas_pools().limit(limits=1, user_api="blas"):
        yield


def map_tasks(
    task: Callable[[Any], T],
    items: Sequence[Any],
    n_threads: int,
    progress: _Progress = None,
    cancel: threading.Event | None = None,
) -> list[T]:
    """`task` of each item. On Ctrl-C or an error, `cancel` is set so that the others stop too.

    `progress` gets the share that is done, in the caller's thread. The task of fitting a receiver
    pickles, and passes on what it finds only in its result, so it could run in another process.
    """
    if (count := min(thread_count(n_threads), len(items))) <= 1:
        return _collect(map(task, items), len(items), progress)
    pool = ThreadPoolExecutor(count, THREAD_NAME)
    try:
        return _collect(pool.map(task, items), len(items), progress)
    except BaseException:
        if cancel is not None:
            cancel.set()
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _collect(results: Iterable[T], total: int, progress: _Progress) -> list[T]:
    done = []
    for result in results:
        done.append(result)
        if progress:
            progress(len(done) / total)
    return done

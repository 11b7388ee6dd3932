"""Spreading work over the nodes. The compiled loops release the GIL, so threads are enough."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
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


def map_nodes(
    work: Callable[[int], T], n_nodes: int, n_threads: int, cancel: threading.Event | None = None
) -> list[T]:
    """`work` of each node. On Ctrl-C or an error, `cancel` is set so that the others stop too."""
    count = min(thread_count(n_threads), n_nodes)
    if count <= 1:
        return [work(node) for node in range(n_nodes)]
    pool = ThreadPoolExecutor(count, THREAD_NAME)
    try:
        return list(pool.map(work, range(n_nodes)))
    except BaseException:
        if cancel is not None:
            cancel.set()
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)

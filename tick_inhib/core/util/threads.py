"""Spreading work over the nodes. The compiled loops release the GIL, so threads are enough."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
THREAD_NAME = "tick-inhib"


def thread_count(n_threads: int) -> int:
    """0 or less asks for every core that this process may use."""
    if n_threads > 0:
        return int(n_threads)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_nodes(
    work: Callable[[int], T], n_nodes: int, n_threads: int, cancel: threading.Event | None = None
) -> list[T]:
    """`work` of each node. On Ctrl-C or an error, `cancel` is set so that the others stop too."""
    count = min(thread_count(n_threads), n_nodes)
    if count == 1:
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

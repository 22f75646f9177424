"""Sharing a batch of episodes among threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise


def in_threads(job: Callable[[slice], None], size: int, threads: int) -> None:
    """Run `job` on each thread's share of `size` episodes. This thread takes the first."""
    own, *others = (
        slice(*ends) for ends in pairwise(size * t // threads for t in range(threads + 1))
    )
    running = [_pool(os.getpid(), len(others)).submit(job, rows) for rows in others]
    try:
        job(own)
    finally:
        for future in running:
            future.result()


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each `process` has a pool of its own."""
    return ThreadPoolExecutor(threads)

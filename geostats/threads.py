"""Run array work on several threads, with the same result as on one."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  SciPy brings its own BLAS, which must be loaded to be found.
from threadpoolctl import ThreadpoolController

from geostats.cores import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread of a simulation holds several copies of the grid.
_MOST_WORKERS = 4


def in_order(
    work: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> Iterator[Result]:
    """Like `map`, on threads, and never more than one result per thread ahead of the reader."""
    workers = workers or min(usable_cores(), _MOST_WORKERS)
    if workers == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: quicker on small matrices, and sums keep their order."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()

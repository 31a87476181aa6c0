"""Running many independent pieces of work, on this computer's cores or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import queue
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from geostats.cores import usable_cores
from prescription.base.errors import InputError, WeedrxError

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_S = 10
_WAIT_FOR_WORKERS_S = 60
_POLL_S = 1
_MOST_ON_WINDOWS = 61  # Python refuses a larger pool there.
_DIED = "The process working on it died, perhaps for lack of memory."


def run_all(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Result | Exception]]:
    """Yield (index, result) for each item as it finishes; a failure yields its exception.

    Args:
        work: A module-level function. It may be run again if its process dies.
        items: Its arguments, which must pickle.
        workers: Local processes; by default one for each core. With 1, work runs in this process.
        scheduler: The address of a Dask scheduler, to use instead of local processes.
    """
    if scheduler is not None:
        return _on_cluster(work, items, scheduler)
    if workers == 1 or len(items) <= 1:
        return ((index, _attempt(work, item)) for index, item in enumerate(items))
    most = min(len(items), _MOST_ON_WINDOWS) if sys.platform == "win32" else len(items)
    return _on_processes(work, dict(enumerate(items)), min(workers or usable_cores(), most))


def _attempt(work: Callable[[Item], Result], item: Item) -> Result | Exception:
    try:
        return work(item)
    except Exception as error:
        return error


def _on_processes(
    work: Callable[[Item], Result], items: dict[int, Item], workers: int
) -> Iterator[tuple[int, Result | Exception]]:
    waiting = deque(items)
    while waiting:
        running: dict[Future[Result | Exception], int] = {}
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(workers, context, initializer=start_worker) as pool:
            try:
                while waiting or running:
                    while waiting and len(running) < workers:
                        future = pool.submit(_attempt, work, items[waiting[0]])
                        running[future] = waiting.popleft()
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        result = future.result()
                        yield running.pop(future), result
            except BrokenProcessPool:
                pass
        # One death takes the whole pool with it, so the unfinished items are retried one by one.
        for index in running.values():
            if workers == 1:
                yield index, WeedrxError(_DIED)
            else:
                yield from _on_processes(work, {index: items[index]}, 1)


def start_worker() -> None:
    """Set up a new process so that it ends quietly on Ctrl-C, and with its parent."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The processes already fill the cores.
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker without a traceback.
    threading.Thread(target=_die_with_parent, daemon=True).start()


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _on_cluster(
    work: Callable[[Item], Result], items: Sequence[Item], address: str
) -> Iterator[tuple[int, Result | Exception]]:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "{--scheduler} needs Dask. Install weedrx with its extra: pip install '.[cluster]'.",
            "scheduler",
        ) from error
    with _connect(distributed, address) as client:
        futures = client.map(_attempt, [work] * len(items), items, pure=False)
        index_of = {future.key: index for index, future in enumerate(futures)}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(finished.put)
        while index_of:
            try:
                future = finished.get(timeout=_POLL_S)
                result = _result_of(distributed, future, address)
            except (queue.Empty, TimeoutError) as waiting:
                if isinstance(waiting, TimeoutError):  # Its worker died with the result.
                    finished.put(future)
                if problem := _lack_of_workers(client, address):
                    yield from ((index, problem) for index in index_of.values())
                    return
                continue
            # Released results are not computed again when the worker that held them dies.
            future.release()
            yield index_of.pop(future.key), result


def _result_of(distributed: Any, future: Any, address: str) -> Any:
    try:
        return future.result(timeout=_WAIT_FOR_WORKERS_S)
    except TimeoutError:
        raise
    except distributed.KilledWorker:
        return WeedrxError(_DIED)
    except Exception as error:
        return WeedrxError("The cluster at {address} failed: {error}", address=address, error=error)


def _lack_of_workers(client: Any, address: str) -> WeedrxError | None:
    """Wait for the cluster to have a worker, and give the error if none comes."""
    try:
        client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_S)
    except TimeoutError:
        return WeedrxError(
            "The scheduler at {address} has had no workers for {seconds} s. Start "
            "some with `dask worker {address}`, and run this again.",
            address=address,
            seconds=_WAIT_FOR_WORKERS_S,
        )
    except Exception as error:
        return WeedrxError("The cluster at {address} failed: {error}", address=address, error=error)
    return None


def _connect(distributed: Any, address: str) -> Any:
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            "No Dask scheduler answers at {address}. Start one with `dask scheduler`, and give "
            "the address that it prints.",
            "scheduler",
            address=address,
        ) from error
    if problem := _lack_of_workers(client, address):
        client.close()
        raise problem
    return client

"""Work that a long run need not wait for, done in order in a second process."""

from __future__ import annotations

import gc
import importlib
import itertools
import multiprocessing
import pickle
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

from geostats.cores import usable_cores
from prescription.base.errors import WeedrxError
from prescription.base.parallel import start_worker

T = TypeVar("T")
Result = TypeVar("Result")

# A second process that falls this many pieces behind is waited for, so that memory stays flat.
_MOST_WAITING = 128
_BATCH, _BATCHES_AHEAD = 1000, 12

_numbers = itertools.count()
_residents: dict[int, Any] = {}
"""In the second process, the objects that it keeps."""


class SideWork:
    """Does each piece of work at once, or after `start` hands it to a second process.

    Use it in a `with` block, whose end drops any work that was not waited for.

    Args:
        allowed: Whether `start` does anything. A second process imports the main script again,
            so only a program that guards its script may allow it.
        imports: Modules that this process will need, and can load while the other one starts.
    """

    def __init__(self, *, allowed: bool = False, imports: Sequence[str] = ()) -> None:
        self._imports = imports
        # The workers of a pool already fill the cores.
        self._allowed = allowed and usable_cores() > 1 and not multiprocessing.parent_process()
        self._pool: ProcessPoolExecutor | None = None
        self._waiting: deque[tuple[Future[Any], Callable[[Any], object] | None]] = deque()

    def __enter__(self) -> SideWork:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)

    @property
    def is_apart(self) -> bool:
        """Whether work goes to a second process."""
        return self._pool is not None

    def start(self, preload: str = __name__) -> None:
        """Do all further work in a second process, if one is allowed. It imports `preload` now."""
        if self._allowed and not self._pool:
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(1, context, initializer=_start)
            with _deaf_to_ctrl_c():  # The first piece of work starts the process.
                self.do(_prepare, preload, gc.get_threshold())

    def load_imports(self) -> None:
        """Load the `imports` here now, if there is a second process to wait for."""
        for module in self._imports if self._pool else ():
            importlib.import_module(module)

    def do(
        self,
        work: Callable[..., Result],
        *arguments: object,
        then: Callable[[Result], object] | None = None,
    ) -> None:
        """Run a module-level function. `then` gets its result, in this thread, by the next `wait`.

        An error in the work is raised here, or by a later call.
        """
        if self._pool is None:
            result = work(*arguments)
            if then:
                then(result)
            return
        # The pool would pickle in a thread of its own, by when the arguments may have changed.
        pickled = pickle.dumps((work, arguments), pickle.HIGHEST_PROTOCOL)
        with _explaining_death():
            self._waiting.append((self._pool.submit(_run, pickled), then))
        if len(self._waiting) > _MOST_WAITING:
            self._finish_oldest()
        while self._waiting and self._waiting[0][0].done():
            self._finish_oldest()

    def ahead(self, make: Callable[..., Iterable[T]], *arguments: object) -> Iterator[T]:
        """The items of `make(*arguments)`, worked out well before they are asked for."""
        source: Resident[Iterator[T]] = Resident(self, _iterator, make, *arguments)
        ready: deque[bytes] = deque()
        for _ in range(_BATCHES_AHEAD):
            source.tell(_pickled_batch, then=ready.append)

        def batches() -> Iterator[list[T]]:
            while True:
                while not ready:
                    self._finish_oldest()
                source.tell(_pickled_batch, then=ready.append)
                yield pickle.loads(ready.popleft())

        return itertools.chain.from_iterable(itertools.takewhile(bool, batches()))

    def wait(self) -> None:
        """Wait until all the work is done."""
        while self._waiting:
            self._finish_oldest()

    def _finish_oldest(self) -> None:
        future, then = self._waiting.popleft()
        with _explaining_death():
            result = future.result()
        if then:
            then(result)


class Resident(Generic[T]):
    """An object that is made, and stays, where some side work is done."""

    def __init__(self, side: SideWork, make: Callable[..., T], *arguments: object) -> None:
        self._side, self._number = side, next(_numbers)
        self._here = None if side.is_apart else make(*arguments)
        if side.is_apart:
            side.do(_settle, self._number, make, *arguments)

    def tell(
        self,
        method: Callable[..., Result],
        *arguments: object,
        then: Callable[[Result], object] | None = None,
    ) -> None:
        """Call one of its methods, as `SideWork.do` does a function."""
        if self._here is None:
            self._side.do(_visit, self._number, method, *arguments, then=then)
        else:
            SideWork().do(method, self._here, *arguments, then=then)

    def ask(self, method: Callable[..., Result], *arguments: object) -> Result:
        """Call one of its methods, and wait for the result."""
        results: list[Result] = []
        self.tell(method, *arguments, then=results.append)
        self._side.wait()
        return results[0]


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A process started in here hears no Ctrl-C until `_start`, and so shows no traceback."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _explaining_death() -> Iterator[None]:
    try:
        yield
    except BrokenProcessPool as error:
        raise WeedrxError("weedrx's second process died, perhaps for lack of memory.") from error


def _start() -> None:
    start_worker()
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})


def _prepare(module: str, gc_thresholds: tuple[int, int, int]) -> None:
    gc.set_threshold(*gc_thresholds)
    importlib.import_module(module)


def _run(pickled: bytes) -> object:
    work, arguments = pickle.loads(pickled)
    return work(*arguments)


def _iterator(make: Callable[..., Iterable[T]], *arguments: object) -> Iterator[T]:
    return iter(make(*arguments))


def _pickled_batch(items: Iterator[object]) -> bytes:
    """Left pickled until they are needed, the items take little room."""
    return pickle.dumps(list(itertools.islice(items, _BATCH)), pickle.HIGHEST_PROTOCOL)


def _settle(number: int, make: Callable[..., object], *arguments: object) -> None:
    _residents[number] = make(*arguments)


def _visit(number: int, method: Callable[..., Result], *arguments: object) -> Result:
    return method(_residents[number], *arguments)

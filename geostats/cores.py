"""The processor's cores and cache. This loads no BLAS, so a worker may still limit its threads."""

import os
from collections.abc import Iterator

_CHUNK = 60_000


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def chunks_of(lines: int, length: int = 1) -> Iterator[slice]:
    """Some lines of a length, so few at a time that they stay in the processor's cache."""
    step = 8 * max(_CHUNK // length // 8, 1)
    return (slice(start, start + step) for start in range(0, lines, step))

"""Setting up the process for a command, before the libraries that it uses are loaded."""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

_BUNDLED = {
    ("PROJ_LIB", "PROJ_DATA"): ("rasterio/proj_data", "pyogrio/proj_data", "pyproj/proj_dir"),
    ("GDAL_DATA",): ("rasterio/gdal_data", "pyogrio/gdal_data"),
}
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # As in malloc.h.
_MALLOC = {_M_TRIM_THRESHOLD: 256 << 20, _M_MMAP_THRESHOLD: 32 << 20, _M_ARENA_MAX: 1}


def use_bundled_map_data() -> None:
    """Drop the variables that name PROJ's and GDAL's data, if the libraries carry their own.

    PostGIS and OSGeo4W set them for the whole computer, and data of another version of PROJ makes
    every EPSG code fail. Wheels carry their data; conda's and Debian's builds may need the
    variables. Call this before any of the libraries is imported.
    """
    for variables, folders in _BUNDLED.items():
        if any(name in os.environ for name in variables) and all(map(_is_bundled, folders)):
            for name in variables:
                os.environ.pop(name, None)


def rest_idle_blas() -> None:
    """Let OpenBLAS's idle threads sleep at once. They would spin on the cores that ours need."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "12")  # 2 to this power, in clock cycles.


def reuse_freed_memory() -> None:
    """Have glibc keep freed memory for the next array, whichever thread asks for it.

    By default it hands each large array back to the system, which clears it anew a page at a time.
    That was a fifth of a build's time.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for parameter, value in _MALLOC.items():
            mallopt(parameter, value)


def with_roomy_stack(work: Callable[[], object]) -> None:
    """Call `work` from a frame so large that CPython sets aside room for all the calls within it.

    Otherwise frames lie in chunks of 16 kB, and a loop at a chunk's edge asks the system for a new
    one at every call. Deep imports such as SciPy's lose a tenth of a second or more to that.
    """

    def call() -> None:
        work()

    # Chunks are powers of two, so this leaves 256 kB.
    call.__code__ = call.__code__.replace(co_stacksize=2**15)
    call()


def _is_bundled(folder: str) -> bool:
    package, inner = folder.split("/")
    spec = find_spec(package)
    return bool(spec and spec.origin and Path(spec.origin).with_name(inner).is_dir())

"""Polygons and their columns, to and from vector files."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def gdal_output(path: Path) -> Iterator[Path]:
    """Yield a plain path for GDAL to write, then move what it wrote beside `path`.

    pyogrio takes some characters of a folder's name, such as "!", for an archive's.
    """
    with tempfile.TemporaryDirectory(prefix="weedrx-") as folder:
        yield Path(folder, "layer" + path.suffix)
        for file in Path(folder).iterdir():
            shutil.move(file, path.with_suffix(file.suffix))

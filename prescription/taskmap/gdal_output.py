"""Letting GDAL write a vector file."""

from __future__ import annotations

import errno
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
    from pyogrio.errors import DataLayerError, DataSourceError

    with tempfile.TemporaryDirectory(prefix="weedrx-") as folder:
        try:
            yield Path(folder, "layer" + path.suffix)
        except (DataSourceError, DataLayerError) as error:
            # GDAL's words can quote whole SQL statements, and end with the cause.
            cause = str(error).rpartition(": ")[2].strip(". \n")[-80:]
            place = tempfile.gettempdir()
            reason = f"{path.name} could not be made in {place}, which may be full ({cause})"
            raise OSError(errno.EIO, reason) from error
        for file in Path(folder).iterdir():
            shutil.move(file, path.with_suffix(file.suffix))

"""What a survey's file holds, where a rule makes that plain without the user's saying so."""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np
from rasterio.windows import Window

from prescription.base.errors import InputError
from prescription.files.layers import read_layers
from prescription.files.options import TableOptions
from prescription.files.raster import is_raster, open_raster
from prescription.files.tables import vocabulary
from prescription.files.tables.layer import with_written_shapes
from prescription.pipeline.job import Job
from prescription.survey.reading import MIN_PLACES

_GLANCE_PIXELS = 256
_GLANCES_A_SIDE = 4
_DENSITY_WORDS = vocabulary.word_set("density count counts plants dichte densite densidad")
_COVER_WORDS = vocabulary.word_set("cover coverage deckung couverture cobertura")


def with_kind_of_file(job: Job) -> Job:
    """The job with `--band-means` or `--detections patches` filled in, if it is by rule."""
    path = job.survey
    if not job.by_rule or path is None or job.finds_weeds or not path.exists():
        return job
    # A slider asks again and again, and a file of patches may be large.
    stamp, rule = path.stat().st_mtime_ns, job.rule
    found: dict[str, object] = {}
    with suppress(InputError):  # The reader proper will explain.
        if is_raster(path):
            if job.band_means is None and job.detections is None:
                is_mask = job.weed_codes or _is_mask(path, stamp, job.sheet, job.no_data)
                by_number = "density" if job.class_rates else None
                found["band_means"] = "mask" if is_mask else rule.amount or by_number
        elif job.detections != "plants":
            is_drawn, columns = _glance(path, stamp, job.encoding)
            found = (_for_patches if is_drawn else _for_samples)(job, columns)
    return job.model_copy(update=found)


def names_cover(column: str) -> bool:
    """Whether a column's name says that it holds the share of the ground under weeds."""
    return "%" in column or vocabulary.mentions(column, _COVER_WORDS)


def _for_patches(job: Job, columns: tuple[str, ...]) -> dict[str, object]:
    found: dict[str, object] = {"detections": "patches"}
    amount, column = job.rule.amount, job.amount_column
    if amount and not (column or job.classes or job.full_density):
        covers = [name for name in columns if names_cover(name)]
        counts = [name for name in columns if vocabulary.mentions(name, _DENSITY_WORDS)]
        named = covers if amount == "cover" else [name for name in counts if name not in covers]
        found["amount_column"] = column = named[0] if len(named) == 1 else None
    if column and not (job.band_means or job.classes):
        found["band_means"] = amount or ("cover" if names_cover(column) else "density")
    return found


def _for_samples(job: Job, columns: tuple[str, ...]) -> dict[str, object]:
    """Cover is read as a count in a square metre, and then turned into a share."""
    covers = [job.value] if job.value else [name for name in columns if names_cover(name)]
    is_meant = job.rule.amount == "cover" or (job.value and not job.needs.densities)
    if is_meant and len(covers) == 1 and names_cover(covers[0]):
        return {"value": covers[0], "quadrat": 1.0}
    return {}


def holds_patches(path: Path, job: Job) -> bool:
    """Whether a survey that is no raster holds outlines, and not samples."""
    return _glance(path, path.stat().st_mtime_ns, job.encoding)[0]


@lru_cache(maxsize=8)
def _is_mask(path: Path, stamp: int, member: str | None, no_data: str | None) -> bool:
    """Whether a few windows of a raster hold nothing but 0 and one other whole number."""
    with open_raster(path, member) as raster:
        dataset, values = raster.dataset, set()
        shares = (np.arange(_GLANCES_A_SIDE) + 0.5) / _GLANCES_A_SIDE
        rows, columns = (
            np.unique((shares * size - _GLANCE_PIXELS / 2).clip(0).astype(int))
            for size in dataset.shape
        )
        for row in rows:
            for column in columns:
                pixels = dataset.read(1, window=Window(column, row, *[_GLANCE_PIXELS] * 2))
                values |= set(np.unique(pixels[np.isfinite(pixels)])[:5].tolist())
        unseen = raster.no_data[0] if no_data in (None, "none") else float(no_data or 0)
        is_whole = np.dtype(dataset.dtypes[0]).kind in "iub"
    values -= {0, unseen}
    return values in ({1}, {255}) or (is_whole and not values)


@lru_cache(maxsize=8)
def _glance(path: Path, stamp: int, encoding: str | None) -> tuple[bool, tuple[str, ...]]:
    """Whether a file holds polygons and no samples, and its columns of numbers."""
    options = TableOptions(encoding=encoding)
    layers = [with_written_shapes(it) for it in read_layers(path, options, setting="survey")]
    drawn = [layer for layer in layers if layer.of_dimension(2).any()]
    points = sum(len(it.table) if it.shapes is None else it.of_dimension(0).sum() for it in layers)
    is_drawn = bool(drawn and points < MIN_PLACES)
    columns = (name for it in (drawn if is_drawn else layers) for name in it.table.numeric_names())
    return is_drawn, tuple(dict.fromkeys(columns))

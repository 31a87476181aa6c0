"""Check where a map or variogram may be written, and write a map in the format of its suffix."""

from __future__ import annotations

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from geostats import GeostatsError, variogram
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.output import check_file, check_folder, staged_file, staged_folder
from prescription.density.cells import write_rasters
from prescription.files.positions.crs import Placement
from prescription.files.tables.writing import write_csv
from prescription.mapping.estimation import MapEstimate
from prescription.mapping.models import covariate_rows, model_sentence, validation_sentence
from prescription.mapping.targets import TargetArea

FORMAT_VERSION = 1
"""Of summary.json."""
VARIOGRAM_FILES = ("variogram.csv", "variogram.png")
_MAP_SUFFIXES = (".csv", ".tif", ".tiff", ".png", ".html")
_OTHER_FORMATS = (".xlsx", ".shp", ".gpkg", ".geojson", ".json", ".jpg", ".pdf", ".svg", ".zip")


def check_map_output(out: Path, *, at_points: bool, force: bool, has_chance: bool = False) -> None:
    """Refuse, before any work, a place that `write_map` would refuse."""
    suffix = out.suffix.lower()
    if suffix in _OTHER_FORMATS or (at_points and suffix in _MAP_SUFFIXES[1:]):
        forms = "a .csv file" if at_points else "a folder, or a .tif, .png, .html or .csv file"
        raise InputError(
            "Cannot write {out} in that format. Name {forms}.", "out", out=out, forms=forms
        )
    names = ["estimate.tif", "variance.tif", "map.html", "summary.json"]
    names += ["chance_above.tif"] * has_chance
    _check_place(out, names, is_file=at_points or suffix in _MAP_SUFFIXES, force=force)


def check_variogram_output(out: Path, *, force: bool) -> None:
    """Refuse, before any work, a place that `VariogramAnalysis.write` would refuse."""
    suffix = out.suffix.lower()
    if suffix in (*_OTHER_FORMATS, ".tif", ".tiff", ".html"):
        raise InputError(
            "Cannot write {out} in that format. Name a folder, .png or .csv.", "out", out=out
        )
    _check_place(out, VARIOGRAM_FILES, is_file=suffix in (".csv", ".png"), force=force)


def write_map(result: MapEstimate, out: Path, *, force: bool = False) -> None:
    """Write estimates at points as CSV, and a grid as a folder or one .tif, .png, .html or .csv."""
    area, suffix = result.targets, out.suffix.lower()
    check_map_output(out, at_points=not isinstance(area, TargetArea), force=force)
    if isinstance(area, TargetArea) and suffix not in _MAP_SUFFIXES:
        with staged_folder(out, force=force, stale=["chance_above.tif"]) as folder:
            for name, (description, raster) in zip(result.layers, _bands(result), strict=True):
                crs = result.variable.points.crs
                write_rasters(folder / f"{name}.tif", area.grid, crs, {description: raster})
            (folder / "map.html").write_text(_page(result, area), "utf-8")
            summary = {"version": FORMAT_VERSION, **result.summary()}
            (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
        return
    with staged_file(out, force=force) as file:
        if not isinstance(area, TargetArea) or suffix == ".csv":
            _write_table(result, file)
        elif suffix == ".html":
            file.write_text(_page(result, area), "utf-8")
        elif suffix == ".png":
            from prescription.base.plots import png_bytes
            from prescription.mapping.plots import map_figure

            file.write_bytes(png_bytes(map_figure(result, area)))
        else:
            write_rasters(file, area.grid, result.variable.points.crs, dict(_bands(result)))


def _check_place(out: Path, names: Iterable[str], *, is_file: bool, force: bool) -> None:
    if is_file:
        check_file(out, force=force)
    else:
        check_folder(out, force=force, names=names)


def _bands(result: MapEstimate) -> list[tuple[str, Floats]]:
    name = result.variable.name
    descriptions = {
        "estimate": f"estimate of {name}",
        "variance": f"variance of {name}",
        "chance_above": f"chance of {name} above {result.options.threshold or 0:g}",
    }
    return [(descriptions[key], raster) for key, raster in result.layers.items()]


def _write_table(result: MapEstimate, file: Path) -> None:
    """Positions are in the coordinates of the user's own file."""
    targets, points = result.targets, result.variable.points
    columns = list(result.layers.values())
    if isinstance(targets, TargetArea):
        row, column = np.nonzero(targets.inside)
        xy: Floats = np.column_stack([targets.grid.x_m[column], targets.grid.y_m[row]])
        if points.crs and points.crs_given:
            xy = Placement(points.crs).moved(xy, points.crs_given)
        columns = [layer[targets.inside] for layer in columns]
    else:
        xy = targets.xy_given
    rows = map(np.ndarray.tolist, np.column_stack([xy, *columns]))
    write_csv(file, ["x", "y", *result.layers], rows)


def _page(result: MapEstimate, area: TargetArea) -> str:
    from prescription.base.html import render_page
    from prescription.base.plots import data_uri
    from prescription.mapping.plots import map_figure, model_figure

    chosen, summary, model_image = result.selection.chosen, result.summary(), None
    label = ("residuals of " if chosen.samples.drift.size else "") + result.variable.label
    with suppress(GeostatsError):  # Samples at one place have no variogram to show.
        found = variogram(chosen.samples)
        model_image = data_uri(model_figure(label, found, result.model, chosen.validation))
    return render_page(
        "prescription.mapping",
        "map.html",
        result=result,
        summary=summary,
        covariate_rows=covariate_rows(summary["covariate_comparison"]),
        label=label,
        map_image=data_uri(map_figure(result, area)),
        model_image=model_image,
        pattern=model_sentence(result.model),
        validation=chosen.validation and validation_sentence(chosen.validation),
    )

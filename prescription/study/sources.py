"""The field of a study and its weeds, from a preset, a pilot survey or last year's map."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from prescription.arrays import Floats
from prescription.cells import Cells
from prescription.density.from_counts import estimate_from_counts
from prescription.density.generated import STONY_PLAIN, VIKING
from prescription.drone.recognising import is_raster
from prescription.errors import InputError
from prescription.field import M2_PER_HA, Field, polygons_of
from prescription.frame import LocalFrame
from prescription.places.fields import field_of
from prescription.remarks import Remarks
from prescription.scouting.earlier import density_file, read_one_species, read_surface
from prescription.study.options import StudyOptions
from prescription.study.truth import Weeds
from prescription.taskmap import read_map

_USUAL_AREA_HA = 64.0


@dataclass(frozen=True, eq=False)
class Source:
    """Where a study is set. `words` completes "weeds like ..."."""

    cells: Cells
    weeds: Weeds
    words: str


def read_source(options: StudyOptions, remarks: Remarks) -> Source:
    """Read whichever of preset, pilot and earlier map the options name."""
    if options.pilot:
        return _from_pilot(options.pilot, options, remarks)
    if options.earlier:
        return _from_map(options.earlier, options, remarks)
    preset = VIKING if options.preset == "viking" else STONY_PLAIN
    cells = _cells(options, _square(options), remarks)
    return Source(cells, Weeds.like(preset), f"the wild oat at {preset.name} (Faechner 2003)")


def on_grid(
    path: Path, band: str | None, cells: Cells, options: StudyOptions, remarks: Remarks
) -> Floats:
    """A build folder's density, or any raster, at the centre of each cell of the grid."""
    value_at = read_surface(path, band, cells.field, options, remarks)
    x_m, y_m = np.meshgrid(cells.grid.x_m, cells.grid.y_m)
    return value_at(np.column_stack([x_m.ravel(), y_m.ravel()])).reshape(cells.grid.shape)


def _square(options: StudyOptions) -> Field:
    side_m = math.sqrt((options.area or _USUAL_AREA_HA) * M2_PER_HA)
    frame = LocalFrame(*(options.origin or (0.0, 0.0)))
    return Field("A square field", frame, polygons_of(shapely.box(0, 0, side_m, side_m)))


def _cells(options: StudyOptions, otherwise: Field | None, remarks: Remarks) -> Cells:
    return Cells.of(field_of(options, remarks, otherwise), options.cell)


def _from_pilot(path: Path, options: StudyOptions, remarks: Remarks) -> Source:
    field, survey = read_one_species(path, options, options, remarks)
    cells = Cells.of(field, options.cell)
    estimate = estimate_from_counts(survey, cells)
    if estimate.field is None:
        raise InputError(
            f"Every count in {path} is the same, so it says nothing of how the weeds vary. Use "
            "--preset with the --mean that you expect.",
            "pilot",
        )
    remarks.note(
        f"The pilot's variogram of normal scores, {estimate.field.model:.3g} in metres, is taken "
        "as true. The intervals do not allow for its error."
    )
    if estimate.flat:
        remarks.warn(
            "The pilot shows no patches, so the simulated fields have none and no map can pay. "
            "Patches smaller than its spacing would be missed: a nested pilot finds them."
        )
    if options.area:
        cells = Cells.of(_square(options), options.cell)
    weeds = Weeds(estimate.field.density_at, estimate.field.model)
    return Source(cells, weeds, f"those counted in {path.name}")


def _from_map(path: Path, options: StudyOptions, remarks: Remarks) -> Source:
    if not path.exists():
        raise InputError(f"--earlier: there is no {path}. Check the path.", "earlier")
    if path.is_file() and not is_raster(path):
        raise InputError(
            f"{path} is not a raster. Give --earlier a build folder or a GeoTIFF of plants per m², "
            "or give counts as --pilot.",
            "earlier",
        )
    own_field = read_map(density_file(path).parent).taskmap.field if path.is_dir() else None
    cells = _cells(options, own_field, remarks)
    earlier_m2 = on_grid(path, options.value, cells, options, remarks)
    least, most = earlier_m2[cells.inside].min(), earlier_m2[cells.inside].max()
    if least < 0 or most - least <= 1e-6 * most:
        raise InputError(
            f"{path} runs from {least:.3g} to {most:.3g} in this field, so it is no map of weed "
            "patches in plants per m². If it was made from counts, give those as --pilot.",
            "earlier",
        )
    remarks.note(
        f"The map is taken as last year's true plants per m², and this year's pattern as "
        f"correlated with it by {options.persistence:g} (--persistence)."
    )
    (remarks.warn if path.is_dir() else remarks.note)(
        "If last year's map was made from counts, it is smoother than the weeds were, and flatters "
        "sparse designs and itself. Give those counts as --pilot instead."
    )
    weeds = Weeds.after(earlier_m2, cells, options.persistence)
    return Source(cells, weeds, f"last year's in {path.resolve().name}")

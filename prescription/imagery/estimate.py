"""From a drone's file to a density map."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from prescription.base.errors import InputError
from prescription.base.messages import Remarks
from prescription.base.progress import Progress, silent
from prescription.base.units import AREA
from prescription.density.map import DensityMap
from prescription.files.options import FileHints
from prescription.files.positions import crs
from prescription.imagery import uncertainty
from prescription.imagery.calibration import (
    STATED_FACTOR_ERROR,
    Calibration,
    fit_calibration,
    require_calibration,
    stated_calibration,
)
from prescription.imagery.detection.limits import tell_of_position
from prescription.imagery.detection.mosaic import Detection, detect, refuse_picture
from prescription.imagery.detections import read_detections
from prescription.imagery.gaps import Gaps
from prescription.imagery.observation import Observation
from prescription.imagery.options import DenseMapOptions, Meaning, meaning_of
from prescription.imagery.rasters import read_raster
from prescription.imagery.uncertainty import Slices, density_map
from prescription.survey import Survey
from prescription.survey.counts import read_species
from prescription.survey.reading import read_positions

_NOTABLE_UNSEEN = 0.01
_CLASS_SCATTER = 0.5  # Of a cell's density round the middle of its class. An assumption.


@dataclass(frozen=True, eq=False)
class DenseReading:
    """A dense map as it was read from its file, or found in a picture."""

    path: Path
    observation: Observation
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    detection: Detection | None = None


@dataclass(frozen=True, eq=False)
class DroneEstimate:
    """A density map from a drone, and how it was made.

    Attributes:
        density: The weeds, as far as they are known.
        target: What to choose doses for, if a margin makes that differ from `density`.
        gaps: The unseen ground, if there is any.
        detection: The weeds that were found, if the map was made from a picture.
    """

    density: DensityMap
    target: DensityMap | None
    options: DenseMapOptions
    observation: Observation
    calibration: Calibration
    gaps: Gaps | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    detection: Detection | None = None

    @property
    def is_in_plants(self) -> bool:
        """Whether `density` is of plants per m². A rule may use the map's own shares."""
        is_calibrated = self.calibration.factor_m2 != 1 or self.calibration.ground
        return bool(
            self.observation.meaning == "density" or self.options.full_density or is_calibrated
        )

    @property
    def fill(self) -> str | None:
        """How unseen ground was filled: "krige" or "uniform"."""
        return None if self.gaps is None else "krige" if self.gaps.kriged else "uniform"

    def with_margin(self, options: DenseMapOptions) -> DroneEstimate:
        """The same map under settings that differ only in their margin."""
        return replace(self, options=options, target=_target(self.density, options))

    def summary(self) -> dict[str, Any]:
        """The same in figures, for JSON."""
        calibration, ground, options = self.calibration, self.calibration.ground, self.options
        return {
            "source": "picture" if self.detection else options.detections or "raster",
            "detection": self.detection and self.detection.summary(),
            "band_means": self.observation.meaning,
            "pixel_m": self.observation.pixel_m,
            "unseen_ha": self.observation.unseen_ha,
            "unseen_fill": self.fill,
            "calibration": {
                "factor_m2": calibration.factor_m2,
                "background_m2": calibration.background_m2,
                "scatter": calibration.scatter,
                "shared_error": calibration.shared_error,
                "counts": len(ground.mapped) if ground else 0,
                "explained": ground.explained if ground else None,
            },
            "missed": options.missed,
            "position_error_m": options.position_error,
            "margin_m": options.margin,
        }


def check_dense(path: Path, options: DenseMapOptions) -> Meaning:
    """What a dense map will hold. Settings that lead to no map are refused, before long reading."""
    if not (options.finds_weeds or options.detections or options.band):
        refuse_picture(path, options, has_meaning=bool(options.band_means))
    meaning = meaning_of(path, options)
    if not options.finds_weeds:  # The plants in a picture can be counted.
        require_calibration(str(path), meaning, options)
    return meaning


def read_dense(
    path: Path, options: DenseMapOptions, *, cell_m: float, progress: Progress = silent
) -> DenseReading:
    """Read a picture, a raster or detections, with their field, onto cells of side `cell_m`."""
    remarks, meaning = Remarks(), check_dense(path, options)
    detection = _detection(path, options, remarks, progress) if options.finds_weeds else None
    if options.detections:
        observation = read_detections(path, meaning, options, cell_m, remarks)
    else:
        found = detection.weeds if detection else None
        observation = read_raster(path, meaning, options, cell_m, remarks, progress, found=found)
    return DenseReading(path, observation, tuple(remarks.notes), tuple(remarks.warnings), detection)


def estimate_dense(
    reading: DenseReading,
    options: DenseMapOptions,
    *,
    section_m: float,
    progress: Progress = silent,
) -> DroneEstimate:
    """Calibrate a dense map, allow for its faults, and fill the gaps.

    `section_m` is the width of the sprayer's narrowest section, for a note on finer cells.
    """
    remarks = Remarks(list(reading.notes), list(reading.warnings))
    path, observation = reading.path, reading.observation
    cell_m = observation.cells.grid.cell_m
    cells, seen = observation.cells, observation.seen
    if not options.needs.by_rule:
        _note_finer_cells(observation, cell_m, section_m, remarks)
    # Ground beyond the boundary is another crop, and says nothing about this one.
    values = np.where(seen, observation.values, np.nan)
    mean, variance = uncertainty.displaced(values, options.position_error / cell_m)
    calibration = stated_calibration(options, _counted_m2(reading, options, remarks))
    if options.rates_patches:
        calibration = replace(calibration, scatter=_CLASS_SCATTER, shared_error=STATED_FACTOR_ERROR)
    if options.ground_counts:
        survey = _ground_counts(options.ground_counts, observation, options, remarks)
        calibration = fit_calibration(survey, str(options.ground_counts), mean, cells.grid, remarks)
        variance = np.zeros_like(mean)  # The counts' scatter includes that of position.
    if options.calibration_error is not None:
        calibration = replace(calibration, shared_error=options.calibration_error)
    mean_m2, variance_m4 = calibration.moments(mean, variance)
    if options.background:
        lacking_m2 = np.maximum(options.background - mean_m2, 0.0)
        mean_m2, variance_m4 = mean_m2 + lacking_m2, variance_m4 + lacking_m2**2
    if options.missed:
        missed_m2 = uncertainty.missed_m2(mean_m2, options.missed, cell_m)
        mean_m2, variance_m4 = mean_m2 + missed_m2, variance_m4 + missed_m2**2
    slices, gaps = Slices.of_moments(mean_m2[seen], variance_m4[seen]), None
    if observation.unseen_ha:
        progress("Filling unseen ground", 0, 1)
        where = cells.inside & ~seen
        gaps = Gaps.of(cells.grid, where, mean_m2, slices, by_kriging=options.unseen == "krige")
        _report_gaps(path, observation, gaps, options, remarks)
    unseen = (gaps.slices, gaps.draws) if gaps else None
    density = density_map(cells, seen[cells.inside], slices, unseen, calibration.shared_error)
    target = _target(density, options)
    notes, warnings = tuple(remarks.notes), tuple(remarks.warnings)
    return DroneEstimate(
        density, target, options, observation, calibration, gaps, notes, warnings, reading.detection
    )


def _target(density: DensityMap, options: DenseMapOptions) -> DensityMap | None:
    is_grown = options.margin and not options.needs.by_rule
    return uncertainty.grow_patches(density, options.margin) if is_grown else None


def _detection(
    path: Path, options: DenseMapOptions, remarks: Remarks, progress: Progress
) -> Detection:
    """The weeds of a picture, in a temporary file that lasts as long as the result does."""
    folder, accuracy = (
        Path(tempfile.mkdtemp(prefix="weedrx-")),
        (options.margin, options.position_error),
    )
    try:
        found = detect(
            path, options, folder / "weeds.tif", remarks, review_for=accuracy, progress=progress
        )
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(found, shutil.rmtree, folder, ignore_errors=True)
    if not options.needs.by_rule:  # A rule may change its margin, and says this itself.
        tell_of_position(*accuracy, any(found.shift_m), remarks)
    return found


def _counted_m2(reading: DenseReading, options: DenseMapOptions, remarks: Remarks) -> float | None:
    """The plants that a picture shows on each m² of weed, if nothing better calibrates it."""
    if reading.detection is None or options.full_density or options.ground_counts:
        return None
    found = reading.detection.findings
    if found.whole_spots:  # Patches are no plants, so counting them says nothing.
        require_calibration(str(reading.path), "mask", options)
    if found.whole_spots or not found.plants:
        return None
    if not options.needs.densities:
        return found.plants / found.weed_m2
    remarks.warn(
        "Weed density was taken from the {plants:,} plants that the picture shows. Seedlings are "
        "missed and touching plants count as one, so it is too low, and a map by profit may spray "
        "too little. {--ground-counts} or {--full-density} corrects that.",
        plants=found.plants,
    )
    return found.plants / found.weed_m2


def _ground_counts(
    path: Path, observation: Observation, options: DenseMapOptions, remarks: Remarks
) -> Survey:
    try:
        found = read_positions(path, options)[0]
        counts, *others = read_species(found, options)
    except InputError as error:
        error.setting = "ground_counts" if error.setting == "survey" else error.setting
        raise
    if others:
        raise InputError(
            "A drone map shows one weed, and {path} gives {count}. Name one with "
            "{--value}, or add them up, as in {--value a+b}.",
            "value",
            path=path,
            count=len(others) + 1,
        )
    placement = found.placement(FileHints.of(options)) or crs.Placement(observation.crs)
    remarks.absorb(found.table.remarks)
    remarks.note(found.summary(placement))
    xy_m = placement.local(found.xy, observation.cells.field.frame)[counts.index]
    rows = found.table.rows[counts.index]
    return Survey(counts.species, xy_m, counts.density_m2, counts.quadrat_m2, rows)


def _note_finer_cells(
    observation: Observation, cell_m: float, section_m: float, remarks: Remarks
) -> None:
    if max(section_m, observation.pixel_m or 0) < 0.75 * cell_m:
        size = f"{max(section_m, observation.pixel_m or 0, 0.25):.2g}m"
        remarks.note(
            "The map and the sections are both finer than the cells. With {--cell} {size} "
            "{--grid-cell} {size} each section would follow its own ground.",
            size=size,
        )


def _report_gaps(
    path: Path, observation: Observation, gaps: Gaps, options: DenseMapOptions, remarks: Remarks
) -> None:
    share = observation.unseen_ha / (observation.cells.count * observation.cells.cell_ha)
    how = "filled by kriging from the seen ground round it"
    if options.needs.by_rule:
        how = "marked for spraying"
    elif not gaps.kriged:
        how = "given the uniform rate that suits the seen ground"
        how += ", which has no pattern to krige" * (options.unseen == "krige")
    digits = ",.3g" if observation.unseen_ha < 99 else ",.0f"
    (remarks.warn if share >= _NOTABLE_UNSEEN else remarks.note)(
        "{path} does not show {area:" + digits + "} of the field ({per_cent:.3g}%). Unseen ground "
        "is not clean ground: it was {how}.",
        path=path,
        area=AREA.of(observation.unseen_ha),
        per_cent=100 * share,
        how=how,
    )

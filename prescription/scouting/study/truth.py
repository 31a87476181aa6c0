"""The field of a study and its true weeds, from a preset, a pilot survey or last year's map."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy.fft
import shapely
from scipy.special import ndtr, ndtri

from geostats.counts.marginal import SCORES, chances
from geostats.covariance import Model
from geostats.simulation import simulate
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.field import M2_PER_HA, Field, polygons_of
from prescription.base.frame import LocalFrame
from prescription.base.messages import Message, Remarks
from prescription.density.cells import Cells
from prescription.density.estimate import estimate_from_counts
from prescription.density.generated import STONY_PLAIN, VIKING, Infestation
from prescription.density.map import DensityMap, ladder, nearest_level
from prescription.files.fields.reading import field_of
from prescription.files.raster import is_raster
from prescription.scouting.earlier_data import density_file, read_one_species, read_surface
from prescription.scouting.study.options import StudyOptions
from prescription.taskmap import read_map

_USUAL_AREA_HA = 64.0


@dataclass(frozen=True, eq=False)
class Weeds:
    """What a field's weeds are like in an average season.

    Attributes:
        density_at: Plants per m² at each of `SCORES`.
        pattern: The variogram of the normal scores, or last year's scores on the cells' grid.
        persistence: The correlation of a new field's scores with last year's.
    """

    density_at: Floats
    pattern: Model | Floats
    persistence: float = 0.0

    @classmethod
    def like(cls, infestation: Infestation) -> Weeds:
        """The weeds of a preset."""
        mu, sigma = infestation.mu_sigma
        density_at = np.minimum(np.exp(mu + sigma * SCORES), infestation.maximum_m2)
        return cls(density_at, infestation.model)

    @classmethod
    def after(cls, earlier_m2: Floats, cells: Cells, persistence: float) -> Weeds:
        """Weeds with the histogram of last year's raster, and partly its patches."""
        density_at = np.quantile(earlier_m2[cells.inside], ndtr(SCORES))
        return cls(density_at, _normal_scores(earlier_m2, cells), persistence)

    @property
    def mean_m2(self) -> float:
        """Mean density."""
        return float(chances(0.0, 1.0) @ self.density_at)

    @property
    def earlier_m2(self) -> Floats | None:
        """Last year's raster, if there is one."""
        return None if isinstance(self.pattern, Model) else self.density_m2(self.pattern)

    def with_mean(self, mean_m2: float) -> Weeds:
        """The same weeds, thicker or thinner everywhere."""
        return replace(self, density_at=self.density_at * mean_m2 / self.mean_m2)

    def density_m2(self, scores: Floats) -> Floats:
        """Plants per m² at normal scores."""
        return np.interp(scores, SCORES, self.density_at)

    def draw_scores(self, cells: Cells, seed: int) -> Floats:
        """A new field's normal scores on the cells' grid."""
        if isinstance(self.pattern, Model):
            scores = next(simulate(None, self.pattern, cells.grid, seed=seed))
            return _normal_scores(scores, cells)
        # Random phases keep the map's spectrum, and so its variogram, but move its patches.
        old = (self.pattern - self.pattern[cells.inside].mean()) * cells.inside
        noise = scipy.fft.rfft2(np.random.default_rng(seed).standard_normal(old.shape))
        new = scipy.fft.irfft2(scipy.fft.rfft2(old) * noise / np.abs(noise), old.shape)
        new *= old[cells.inside].std() / new[cells.inside].std()
        mixed = self.persistence * self.pattern + math.sqrt(1 - self.persistence**2) * new
        return _normal_scores(mixed, cells)


@dataclass(frozen=True, eq=False)
class Source:
    """The field and weeds of a study. `words` completes "weeds like ..."."""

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


def exact_map(cells: Cells, raster_m2: Floats) -> DensityMap:
    """A raster on the cells' grid, as a density map without uncertainty."""
    levels_m2 = ladder(float(raster_m2.max()))
    level = nearest_level(levels_m2, raster_m2[cells.inside])
    sure = np.eye(len(levels_m2))
    return DensityMap(cells, levels_m2, sure, level.astype(np.intp), lambda n, _: iter([level] * n))


def season_factors(count: int, cv: float) -> Floats:
    """Multipliers of density that average 1: evenly spaced quantiles of a lognormal, rising."""
    factors = np.exp(math.sqrt(math.log1p(cv**2)) * ndtri((np.arange(count) + 0.5) / count))
    return np.asarray(factors / factors.mean())


def on_grid(
    path: Path, band: str | None, cells: Cells, options: StudyOptions, remarks: Remarks
) -> Floats:
    """A build folder's density, or any raster, at the centre of each cell of the grid."""
    value_at = read_surface(path, band, cells.field, options, remarks)
    x_m, y_m = np.meshgrid(cells.grid.x_m, cells.grid.y_m)
    return value_at(np.column_stack([x_m.ravel(), y_m.ravel()])).reshape(cells.grid.shape)


def _normal_scores(raster: Floats, cells: Cells) -> Floats:
    """Scores by rank among the field's cells. Equal values share their middle rank."""
    values, repeats = np.unique(raster[cells.inside], return_counts=True)
    scores = ndtri((np.cumsum(repeats) - repeats / 2) / cells.count)
    return np.interp(raster, values, scores)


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
            "Every count in {path} is the same, so it says nothing of how the weeds vary. Use "
            "{--preset} with the {--mean} that you expect.",
            "pilot",
            path=path,
        )
    remarks.note(
        "The pilot's variogram of normal scores, {model} in metres, is taken as true. The "
        "intervals do not allow for its error.",
        model=f"{estimate.field.model:.3g}",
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
        raise InputError("{--earlier}: there is no {path}. Check the path.", "earlier", path=path)
    if path.is_file() and not is_raster(path):
        raise InputError(
            "{path} is not a raster. Give {--earlier} a build folder or a GeoTIFF of plants per "
            "m², or give counts as {--pilot}.",
            "earlier",
            path=path,
        )
    own_field = read_map(density_file(path).parent).taskmap.field if path.is_dir() else None
    cells = _cells(options, own_field, remarks)
    earlier_m2 = on_grid(path, options.value, cells, options, remarks)
    least, most = earlier_m2[cells.inside].min(), earlier_m2[cells.inside].max()
    if least < 0 or most - least <= 1e-6 * most:
        raise InputError(
            "{path} runs from {least:.3g} to {most:.3g} in this field, so it is no map of weed "
            "patches in plants per m². If it was made from counts, give those as {--pilot}.",
            "earlier",
            path=path,
            least=least,
            most=most,
        )
    remarks.note(
        "The map is taken as last year's true plants per m², and this year's pattern as "
        "correlated with it by {persistence:g} ({--persistence}).",
        persistence=options.persistence,
    )
    (remarks.warn if path.is_dir() else remarks.note)(
        Message(
            "If last year's map was made from counts, it is smoother than the weeds were, and "
            "flatters sparse designs and itself. Give those counts as {--pilot} instead."
        )
    )
    weeds = Weeds.after(earlier_m2, cells, options.persistence)
    return Source(cells, weeds, f"last year's in {path.resolve().name}")

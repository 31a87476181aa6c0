"""Settings for a dense weed map, and what they say that a file is."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal, Self

import pydantic

from prescription.base.errors import InputError
from prescription.base.messages import flag
from prescription.base.options import Names, Options, option
from prescription.base.units import DENSITY, LENGTH
from prescription.files.raster import is_raster, rasters_in_zip
from prescription.imagery.detection.options import DetectionOptions, PictureOptions
from prescription.survey.options import SurveyOptions

Meaning = Literal["density", "cover", "probability", "mask"]
_ONLY_RASTERS = ("band", "no_data")
_NOT_FOR_PICTURES = ("band_means", "band", "weed_codes", "divide_by", "detections")
_ONLY_DETECTIONS = ("class_column", "amount_column", "flown", "background")


@dataclass(frozen=True)
class Needs:
    """What the way of choosing doses needs of a map.

    Attributes:
        by_rule: Whether it needs each weed's own place, and adds the margin itself.
        class_order: If it can do without densities, the classes that it names, lowest first.
        lists_classes: Whether those are all the classes.
    """

    by_rule: bool = False
    class_order: tuple[str, ...] | None = None
    lists_classes: bool = False

    @property
    def densities(self) -> bool:
        """Whether the map must give plants per m²."""
        return self.class_order is None

    @property
    def all_classes(self) -> tuple[str, ...] | None:
        """As `class_order`, but empty if that leaves some out."""
        return self.class_order if self.densities or self.lists_classes else ()


class DroneOptions(Options):
    """What a dense map holds, how it turns into plants per m², and how far to trust it."""

    title: ClassVar[str] = "Drone map"

    band_means: Meaning | None = option(
        None,
        "What a raster's pixels hold: plants per m², the share of ground under weeds, the chance "
        "of a weed, or weed and no weed.",
        metavar="MEANING",
    )
    band: str | None = option(
        None, "The band to read, by number or name, if there are several.", metavar="N"
    )
    weed_codes: Names = option(
        None, "The classes that are weeds, in a mask or in {--class-column}.", metavar="A,B,..."
    )
    no_data: str | None = option(
        None,
        "The pixel value of unseen ground, or none, in place of what the raster says.",
        metavar="VALUE",
    )
    divide_by: float | None = option(
        None,
        "The stored value that stands for 1: 100 for per cent, 255 for a full byte, 10000 for "
        "plants per ha.",
        metavar="N",
        gt=0,
    )
    detections: Literal["plants", "patches"] | None = option(
        None,
        "The survey lists all that a detector found: single plants, or outlines of patches. "
        "The rest of the field is clean.",
        metavar="KIND",
    )
    class_column: str | None = option(
        None, "The column that says what each detection is.", metavar="COLUMN"
    )
    amount_column: str | None = option(
        None,
        "The column of plants in each detection; for patches, of what {--band-means} says.",
        metavar="COLUMN",
    )
    flown: Path | None = option(
        None, "The outline of what the detector saw, if not the whole field.", metavar="FILE"
    )
    full_density: float | None = option(
        None,
        "Weed density at full cover, at a probability of 1, or inside a mask or patch.",
        metavar="PER_M2",
        measure=DENSITY,
        gt=0,
        le=100_000,
    )
    background: float | None = option(
        None,
        "Weed density outside the drawn patches. Default: that ground is clean.",
        metavar="PER_M2",
        measure=DENSITY,
        ge=0,
        le=100_000,
    )
    ground_counts: Path | None = option(
        None,
        "Quadrat counts to calibrate the map against. They are read like any survey.",
        metavar="FILE",
        instead_of="full_density",
    )
    calibration_error: float | None = option(
        None,
        "How far the whole map may be off, as a relative standard deviation. Default: 0 for "
        "densities, 0.3 with {--full-density}, fitted with {--ground-counts}.",
        metavar="SHARE",
        ge=0,
        le=1,
    )
    missed: float = option(
        0.0, "The share of all weeds that the map misses.", metavar="SHARE", ge=0, le=0.9
    )
    position_error: float = option(
        0.0,
        "Standard deviation, east and north, of where the map puts a weed.",
        metavar="M",
        measure=LENGTH,
        ge=0,
        le=20,
    )
    margin: float = option(
        0.0,
        "Also spray this far round each weed or patch, and by rule round each weedy sample.",
        metavar="M",
        measure=LENGTH,
        ge=0,
        le=20,
    )
    unseen: Literal["krige", "uniform"] = option(
        "krige",
        "Fill unseen ground from the seen ground round it, or give it the one rate that suits "
        "the seen ground as a whole.",
        metavar="FILL",
    )

    @pydantic.field_validator("no_data")
    @classmethod
    def _number_or_none(cls, text: str | None) -> str | None:
        if text is None or text.strip().lower() == "none":
            return text and "none"
        try:
            float(text)
        except ValueError:
            raise ValueError("Give a number, or none") from None
        return text

    @pydantic.model_validator(mode="after")
    def _one_calibration(self) -> Self:
        if self.ground_counts and self.full_density:
            raise InputError(
                "{--ground-counts} and {--full-density} both calibrate the map. Keep one.",
                "full_density",
            )
        if self.ground_counts and self.missed:
            raise InputError(
                "{--ground-counts} measure what the map misses, so leave out {--missed}.", "missed"
            )
        # A rule takes a file of polygons for patches, so that is only settled by `meaning_of`.
        if self.detections or not getattr(self, "by_rule", False):
            self.check_kind()
        return self

    def check_kind(self) -> None:
        """Refuse settings for rasters with detections, and the other way round."""
        for key in _ONLY_RASTERS if self.detections else _ONLY_DETECTIONS:
            if getattr(self, key) is not None:
                remedy = "is for rasters, not" if self.detections else "needs"
                raise InputError(
                    "{flag} {remedy} {--detections}.", key, flag=flag(key), remedy=remedy
                )


class DenseMapOptions(PictureOptions, SurveyOptions, DroneOptions):
    """Every setting for reading a dense map, its field and its ground counts."""

    @property
    def needs(self) -> Needs:
        """What is needed of the map. A job that is by rule needs less."""
        return Needs()

    @property
    def rates_patches(self) -> bool:
        """Whether `--classes` says how weedy each drawn patch is."""
        return self.detections == "patches" and bool(self.classes) and not self.ground_counts


def is_dense(path: Path, options: DenseMapOptions) -> bool:
    """Whether a survey is a drone map. Settings for one are refused if it is not."""
    wants_raster = options.band_means or options.finds_weeds
    if options.detections or is_raster(path) or (wants_raster and rasters_in_zip(path)):
        return True
    if (key := _given(options, DetectionOptions)) and path.exists():
        raise InputError(
            "{flag} is for a drone's picture, and {path} is not one.",
            key,
            flag=flag(key),
            path=path,
        )
    for_drones = options.model_copy(update={"margin": 0.0}) if options.needs.by_rule else options
    if (key := _given(for_drones, DroneOptions)) and path.exists():
        raise InputError(
            "{flag} is for drone maps, and {path} is not a raster. If it lists what "
            "a detector found, add {--detections plants} or {--detections patches}.",
            key,
            flag=flag(key),
            path=path,
        )
    return False


def meaning_of(path: Path, options: DenseMapOptions) -> Meaning:
    """What a drone map's values will be, by the settings alone."""
    options.check_kind()
    if options.finds_weeds:
        if key := next((key for key in _NOT_FOR_PICTURES if getattr(options, key)), None):
            raise InputError(
                "{flag} is for a finished weed map. Leave it out to find the weeds in a picture.",
                key,
                flag=flag(key),
            )
        return "mask"
    if key := _given(options, DetectionOptions):
        raise InputError("{flag} is for a picture, so it needs {--detect}.", key, flag=flag(key))
    if options.detections is None:
        if options.band_means is None:
            raise InputError(
                "{path} is a raster. Say what its pixels hold with {--band-means}: density (plants "
                "per m²), cover (share of the ground), probability, or mask (weed or not). "
                "For an index such as NDVI, use {--detect} with {--index-threshold}.",
                "band_means",
                path=path,
            )
        return options.band_means
    if is_raster(path):
        raise InputError(
            "{path} is a raster: give {--band-means}, not {--detections}.", "detections", path=path
        )
    if options.detections == "plants":
        if options.band_means not in (None, "density"):
            raise InputError(
                "{--detections} plants counts plants, so leave out {--band-means}.", "band_means"
            )
        return "density"
    if options.rates_patches and options.band_means in (None, "density"):
        return "density"
    if (options.band_means in (None, "mask")) != (options.amount_column is None):
        raise InputError(
            "For patches that each have a value, give its column with {--amount-column} and say "
            "what it is with {--band-means} density, cover or probability. For plain outlines, "
            "give neither.",
            "band_means" if options.amount_column else "amount_column",
        )
    return options.band_means or "mask"


def _given(options: Options, group: type[Options]) -> str | None:
    """The first setting of a group that differs from its default."""
    settings = group.model_fields.items()
    return next((key for key, it in settings if getattr(options, key) != it.default), None)

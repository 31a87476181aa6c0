"""Settings for finding weeds in a picture."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

import pydantic

from prescription.base.errors import InputError
from prescription.base.messages import flag
from prescription.base.options import CommaSeparated, Names, Options, option
from prescription.base.units import LENGTH
from prescription.files.options import FieldOptions, PointOptions

Method = Literal["green", "rows", "examples"]
_Metres = Annotated[float, pydantic.Field(ge=-50, le=50)]


class DetectionOptions(Options):
    """How weeds are told from ground and crop, and where the picture really lies."""

    title: ClassVar[str] = "Finding weeds in a picture"

    detect: Method | None = option(
        None,
        "Find the weeds in an orthomosaic: green (every plant on soil or stubble), rows (plants "
        "between crop rows) or examples (ground like the places that you marked).",
        metavar="METHOD",
    )
    bands: Names = option(
        None,
        "What the picture's bands are, in order, if it does not name them: blue, green, red, "
        "rededge, nir, alpha or other.",
        metavar="A,B,...",
    )
    min_size: float | None = option(
        None,
        "The smallest plant that counts as a weed, in cm² of leaf. Default: 4 pixels, and at "
        "least 0.5 cm², or 4 cm² in a crop.",
        metavar="CM2",
        ge=0,
        le=10_000,
    )
    row_spacing: float | None = option(
        None,
        "The distance between crop rows. Default: found from the picture.",
        metavar="M",
        measure=LENGTH,
        ge=0.1,
        le=3,
    )
    examples: Path | None = option(
        None,
        "Points or polygons marked on the picture, with a column that calls each weedy or clean.",
        metavar="FILE",
    )
    min_chance: float = option(
        0.25,
        "With examples: ground counts as weedy from this chance. Lower it to miss fewer weeds.",
        metavar="SHARE",
        gt=0,
        lt=1,
    )
    index_threshold: float | None = option(
        None,
        "For a picture of one index, such as NDVI: the value above which a pixel is a plant.",
        metavar="VALUE",
    )
    weed_colour: Names = option(
        None,
        "For a picture that is already classified: the weeds' colours, such as orange or #ff7f0e.",
        metavar="A,B,...",
    )
    shift: Annotated[tuple[_Metres, _Metres], CommaSeparated] | None = option(
        None, "Move the picture so many metres east and north.", metavar="EAST,NORTH"
    )
    known_point: Annotated[tuple[float, float, float, float], CommaSeparated] | None = option(
        None,
        "Move the picture by a mark: where the picture shows it, then where the sprayer's "
        "receiver puts it. Each is a longitude and latitude, or x and y as in the picture.",
        metavar="X,Y,X,Y",
        instead_of="shift",
    )

    @property
    def finds_weeds(self) -> bool:
        """Whether the weeds are to be found in a picture."""
        return bool(self.detect or self.weed_colour or self.index_threshold is not None)

    @pydantic.model_validator(mode="after")
    def _fit_the_method(self) -> Self:
        if self.shift and self.known_point:
            raise InputError(
                "{--shift} and {--known-point} both move the picture. Keep one.", "shift"
            )
        if self.examples and self.detect != "examples":
            raise InputError("{--examples} needs {--detect examples}.", "examples")
        if self.row_spacing and self.detect not in ("rows", "examples"):
            raise InputError("{--row-spacing} needs {--detect rows} or examples.", "row_spacing")
        for key in ("bands", "index_threshold") if self.weed_colour else ():
            if getattr(self, key) is not None:
                raise InputError(
                    "{--weed-colour} reads a classified picture, so leave out {flag}.",
                    key,
                    flag=flag(key),
                )
        return self


class PictureOptions(FieldOptions, PointOptions, DetectionOptions):
    """Every setting for finding the weeds in a picture of a field."""

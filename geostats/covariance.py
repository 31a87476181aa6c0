"""Covariance models: a nugget plus nested, possibly anisotropic structures.

For fitting by gradients, anisotropy is two numbers (a, b). The squared distance is then
c (dx^2 + dy^2) + a (dx^2 - dy^2) + 2 b dx dy with c^2 = 1 + a^2 + b^2. Unlike azimuth and ratio,
this is smooth at isotropy.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from geostats.errors import GeostatsError

Floats = NDArray[np.floating[Any]]


def _spherical(r: Floats, _: float) -> Floats:
    r = np.minimum(r, 1.0)
    return 1.0 - r * (1.5 - 0.5 * r * r)


def _matern(r: Floats, smoothness: float) -> Floats:
    if smoothness == 0.5:
        return np.exp(-r)
    if smoothness == 1.5:
        return (1.0 + r) * np.exp(-r)
    if smoothness == 2.5:
        return (1.0 + r * (1.0 + r / 3.0)) * np.exp(-r)
    from scipy.special import kv

    # The Bessel function overflows at 0, where the correlation is 1.
    away = np.clip(r, 1e-20, 1e3, dtype=np.float64)
    scale = 2.0 ** (1.0 - smoothness) / math.gamma(smoothness)
    return np.where(r > 0, np.minimum(scale * away**smoothness * kv(smoothness, away), 1.0), 1.0)


@dataclass(frozen=True)
class _Kind:
    name: str
    correlation: Callable[[Floats, float], Floats]
    largest_shape: float | None = None


KINDS = {
    "sph": _Kind("spherical", _spherical),
    "exp": _Kind("exponential", lambda r, _: np.exp(-r)),
    "gau": _Kind("gaussian", lambda r, _: np.exp(-r * r)),
    "mat": _Kind("matern", _matern, 10.0),
    "sta": _Kind("stable", lambda r, shape: np.exp(-(r**shape)), 2.0),
    "pow": _Kind("power", lambda r, shape: 1.0 - r**shape, 1.99),
}
_ALIASES = {kind.name: key for key, kind in KINDS.items()} | {"matérn": "mat", "exc": "sta"}


def kind_of(name: str) -> str:
    """The three-letter key of a kind of structure, from that or its full name."""
    name = name.strip()
    key = _ALIASES.get(name.lower(), name.lower())
    if key not in KINDS:
        raise GeostatsError(f"{name!r} is not a kind of structure. Use {', '.join(KINDS)}.")
    return key


@dataclass(frozen=True)
class Structure:
    """One structure. `range_m` holds along the azimuth and `range_m * ratio` across it.

    With r the separation in ranges, the semivariance is `sill * (1 - rho(r))`:

    ===  ===========================================  =====================
    sph  1 - 1.5 r + 0.5 r^3 below r = 1, then 0
    exp  exp(-r)
    gau  exp(-r^2)
    mat  2^(1-s) / Gamma(s) r^s K_s(r)                `shape` s up to 10
    sta  exp(-r^s)                                    `shape` s up to 2
    pow  1 - r^s, which has no sill                   `shape` s up to 1.99
    ===  ===========================================  =====================

    Azimuths run clockwise from north. A `ratio` of infinity is zonal anisotropy: the structure
    varies along its azimuth only. These are the conventions of gstat (Pebesma 2004).
    """

    kind: str
    sill: float
    range_m: float
    azimuth_deg: float = 0.0
    ratio: float = 1.0
    shape: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", kind_of(self.kind))
        # NumPy scalars would turn single-precision separations into double precision.
        for name in ("sill", "range_m", "azimuth_deg", "ratio"):
            object.__setattr__(self, name, float(getattr(self, name)))
        if not 0 <= self.sill < math.inf:
            raise GeostatsError(f"A sill must be 0 or more, not {self.sill:g}.")
        if not 0 < self.range_m < math.inf:
            raise GeostatsError(f"A range must be above 0 m, not {self.range_m:g}.")
        if not self.ratio > 0:
            raise GeostatsError(f"A ratio must be above 0, not {self.ratio:g}.")
        if not math.isfinite(self.azimuth_deg):
            raise GeostatsError(f"An azimuth must be in degrees, not {self.azimuth_deg:g}.")
        largest = KINDS[self.kind].largest_shape
        if largest is None and self.shape is not None:
            raise GeostatsError(f"{self.kind} takes no shape. Only mat, sta and pow do.")
        if largest is not None and not 0 < (self.shape or 0) <= largest:
            raise GeostatsError(
                f"{self.kind} needs a shape above 0 and up to {largest:g}, "
                f"as in {self.kind}(100, shape=1.5)."
            )

    def correlation(self, r: Floats) -> Floats:
        """Correlation at separations measured in ranges."""
        return KINDS[self.kind].correlation(r, self.shape or 0.0)

    def covariance(self, dx_m: Floats, dy_m: Floats) -> Floats:
        """Covariance at separations east and north."""
        if self.ratio != 1:
            angle = math.radians(self.azimuth_deg)
            sin, cos = math.sin(angle), math.cos(angle)
            dx_m, dy_m = dx_m * sin + dy_m * cos, (dx_m * cos - dy_m * sin) / self.ratio
        return self.sill * self.correlation(np.sqrt(dx_m * dx_m + dy_m * dy_m) / self.range_m)

    def reach_m(self, correlation: float = 0.05) -> float:
        """Distance along the azimuth at which correlation falls to the given level.

        At 0.05 this is the practical range, which can be compared between kinds.
        """
        if self.kind == "pow":
            return math.inf
        r = np.geomspace(1e-3, 1e4, 3000)
        return self.range_m * float(np.interp(-correlation, -self.correlation(r), r))

    def __format__(self, spec: str) -> str:
        def number(value: float) -> str:
            return _number(value, spec)

        arguments = [number(self.range_m)]
        if self.shape is not None:
            arguments.append(f"shape={number(self.shape)}")
        if self.ratio != 1:
            arguments += [f"azimuth={number(self.azimuth_deg)}", f"ratio={number(self.ratio)}"]
        return f"{number(self.sill)} {self.kind}({', '.join(arguments)})"

    def __str__(self) -> str:
        return format(self)


@dataclass(frozen=True)
class Model:
    """A nugget plus any number of structures.

    `str(model)` is text that `Model.parse` reads back exactly, and `f"{model:.3g}"` rounds it.
    """

    nugget: float = 0.0
    structures: tuple[Structure, ...] = ()

    def __post_init__(self) -> None:
        if isinstance(self.nugget, str):
            raise GeostatsError("Model takes a nugget and structures. For text, use Model.parse.")
        object.__setattr__(self, "nugget", float(self.nugget))
        object.__setattr__(self, "structures", tuple(self.structures))
        if not 0 <= self.nugget < math.inf:
            raise GeostatsError(f"A nugget must be 0 or more, not {self.nugget:g}.")

    @classmethod
    def parse(cls, text: ModelLike) -> Model:
        """Read text such as "0.05 nug + 0.59 sph(900, azimuth=30, ratio=0.5)".

        A model is returned as it is, and a fit gives its model.
        """
        if isinstance(model := getattr(text, "model", text), Model):
            return model
        if not isinstance(text, str):
            raise GeostatsError(
                f"Give a Model, its text or a fit as the model, not {type(text).__name__}."
            )
        nugget, structures = 0.0, []
        # A plus sign in an exponent, as in 1e+03, does not start a term.
        for term in re.split(r"(?<![\d.][eE])\+", text):
            found = _TERM.fullmatch(term.strip())
            if not found:
                raise GeostatsError(
                    f"Cannot read {term.strip()!r} as part of a model. Write a sill, a kind and "
                    f'a range in metres, as in "{_EXAMPLE}".'
                )
            if found["kind"].lower() in ("nug", "nugget"):
                if (found["arguments"] or "").strip() not in ("", "0"):
                    raise GeostatsError(f"A nugget has no range: write {found['sill']} nug.")
                nugget += cls(float(found["sill"])).nugget
            else:
                kind = kind_of(found["kind"])
                arguments = _arguments(kind, found["arguments"] or "")
                structures.append(Structure(kind, float(found["sill"]), **arguments))
        return cls(nugget, tuple(structures))

    @property
    def sill(self) -> float:
        """Total variance. A power structure counts with its semivariance at one range."""
        return self.nugget + sum(structure.sill for structure in self.structures)

    @property
    def bounded(self) -> bool:
        """Whether the model has a sill, which simple kriging and simulation need."""
        return all(structure.kind != "pow" for structure in self.structures)

    @property
    def practical_range_m(self) -> float:
        """The longest distance at which a structure's correlation falls to 0.05; 0 without any.

        A zonal structure counts along its azimuth.
        """
        reaches_m = (
            part.reach_m() * (part.ratio if 1 < part.ratio < math.inf else 1)
            for part in self.structures
        )
        return max(reaches_m, default=0.0)

    def scaled(self, factor: float) -> Model:
        """The same model with every variance multiplied by `factor`."""
        structures = (replace(part, sill=part.sill * factor) for part in self.structures)
        return Model(self.nugget * factor, tuple(structures))

    def covariance(self, dx_m: ArrayLike, dy_m: ArrayLike = 0.0) -> Floats:
        """Covariance at separations east and north; the nugget acts at zero separation."""
        dx, dy = np.asarray(dx_m), np.asarray(dy_m)
        total = self.nugget * ((dx == 0) & (dy == 0))
        for structure in self.structures:
            total += structure.covariance(dx, dy)
        return np.asarray(total)

    def semivariance(self, dx_m: ArrayLike, dy_m: ArrayLike = 0.0) -> Floats:
        """Semivariance at separations east and north."""
        return self.sill - self.covariance(dx_m, dy_m)

    def between(self, first_m: Floats, second_m: Floats) -> Floats:
        """Covariances (..., n, m) between points (..., n, 2) and points (..., m, 2)."""
        return self.covariance(
            first_m[..., :, None, 0] - second_m[..., None, :, 0],
            first_m[..., :, None, 1] - second_m[..., None, :, 1],
        )

    def __format__(self, spec: str) -> str:
        terms = [format(structure, spec) for structure in self.structures]
        if self.nugget or not terms:
            terms.insert(0, f"{_number(self.nugget, spec)} nug")
        return " + ".join(terms)

    def __str__(self) -> str:
        return format(self)


class _Fitted(Protocol):
    @property
    def model(self) -> Model: ...


ModelLike = Model | str | _Fitted

_EXAMPLE = "0.05 nug + 0.59 sph(900, azimuth=30, ratio=0.5)"
_TERM = re.compile(
    r"(?P<sill>-?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(?:\*\s*)?"
    r"(?P<kind>[^\W\d_]+)\s*(?:\((?P<arguments>[^()]*)\))?"
)
_KEYWORDS = {
    "range": "range_m",
    "azimuth": "azimuth_deg",
    "az": "azimuth_deg",
    "ratio": "ratio",
    **dict.fromkeys(("shape", "kappa", "nu", "smoothness", "exponent"), "shape"),
}


def _arguments(kind: str, text: str) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    for position, item in enumerate(text.split(",") if text.strip() else ()):
        keyword, _, number = item.rpartition("=")
        name = _KEYWORDS.get(keyword.strip().lower() or ("range" if position == 0 else ""))
        try:
            value = float(number)
        except ValueError:
            name = None
        if name is None or name in arguments:
            raise GeostatsError(
                f"Cannot read {item.strip()!r} in {kind}({text}). Give the range in metres, then "
                "azimuth=, ratio= or shape= once each, with a point as the decimal mark."
            )
        arguments[name] = value
    if "range_m" not in arguments:
        raise GeostatsError(f"{kind} needs a range in metres, as in {kind}(100).")
    return arguments


def _number(value: float, spec: str) -> str:
    return repr(float(format(value, spec))).removesuffix(".0")


def with_anisotropy(structure: Structure, a: float, b: float) -> Structure:
    """Give an isotropic structure the azimuth and ratio of the anisotropy (a, b)."""
    ratio = math.hypot(1, a, b) - math.hypot(a, b)
    azimuth_deg = -math.degrees(math.atan2(b, a)) / 2 % 180
    range_m = structure.range_m / math.sqrt(ratio)
    return replace(structure, range_m=range_m, azimuth_deg=azimuth_deg, ratio=ratio)


class Separations:
    """The distances between all pairs of some points."""

    def __init__(self, xy_m: Floats, precision: DTypeLike = np.float64) -> None:
        self._dx_m, self._dy_m = (
            np.subtract.outer(axis, axis).astype(precision, copy=False) for axis in xy_m.T
        )
        self.distance_m: Floats = np.sqrt(self._dx_m**2 + self._dy_m**2)

    @cached_property
    def _terms_m2(self) -> tuple[Floats, Floats, Floats]:
        return self.distance_m**2, self._dx_m**2 - self._dy_m**2, 2 * self._dx_m * self._dy_m

    def anisotropic_m(self, a: float, b: float) -> Floats:
        """The distances under the anisotropy (a, b)."""
        square, plus, cross = self._terms_m2
        return np.sqrt(math.hypot(1, a, b) * square + a * plus + b * cross)

    def slopes(
        self, a: float, b: float, anisotropic_m: Floats, by_log_range: Floats
    ) -> list[Floats]:
        """A covariance matrix's derivatives by a and by b, from that by the log of all ranges."""
        square, plus, cross = self._terms_m2
        by_square = by_log_range / (-2 * anisotropic_m**2 - 1e-30)
        c = math.hypot(1, a, b)
        return [by_square * (a / c * square + plus), by_square * (b / c * square + cross)]

"""Deciding where on the globe a file's coordinates are."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely
from pyproj import CRS, Proj
from pyproj.aoi import AreaOfInterest
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import CRSError, ProjError

from prescription.base import datums
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.external_references import check_crs
from prescription.base.frame import WGS84, LocalFrame, Shapes, transform
from prescription.base.messages import Remarks, quoted
from prescription.base.units import MPH_KM_H, Measure
from prescription.files.options import FileHints

METRES_PER_DEGREE = 111_200.0
"""The rough length of a degree of latitude: for judging sizes, never for measuring."""
FARTHEST_M = 100_000.0
"""The reach of a local frame. At this distance it stretches lengths by 0.012%."""
DISTANCE = Measure("km", "miles", {"km": 1, "miles": MPH_KM_H})
FARTHEST = DISTANCE.of(FARTHEST_M / 1000)
_WEB_MERCATOR = "EPSG:3857"
_BEYOND_AREA_OF_USE_DEG = 4.0


@dataclass(frozen=True)
class Placement:
    """One way to read coordinates: a CRS, after swapping the axes and scaling each."""

    crs: str
    swapped: bool = False
    scale: tuple[float, float] = (1.0, 1.0)

    def moved(self, xy: Floats, target: str) -> Floats:
        """Coordinates in the CRS `target`; not finite where they cannot be placed."""
        xy = (xy[:, ::-1] if self.swapped else xy) * self.scale
        if self.crs == target:
            return xy
        try:
            return np.column_stack(transform(self.crs, target, xy[:, 0], xy[:, 1]))
        except ProjError as error:
            raise InputError(
                "{crs} cannot be related to GPS positions. Check {--crs}.",
                "crs",
                crs=describe(self.crs),
            ) from error

    def local(self, xy: Floats, frame: LocalFrame) -> Floats:
        """Local metres, to the millimetre so that every form of a file gives the same."""
        return np.round(self.moved(xy, frame.crs), 3) + 0.0

    def local_shapes(self, shapes: Shapes, frame: LocalFrame) -> Shapes:
        """Like `local`, for geometries."""
        return shapely.transform(shapes, lambda xy: self.local(xy, frame))

    def shift(self, xy: Floats) -> datums.Shift:
        """How the datum is taken to WGS 84 where most of these coordinates lie."""
        middle = np.quantile(xy, 0.5, axis=0, method="lower")[None]
        self.moved(middle, WGS84)  # Refuses a CRS that is not on this globe.
        return datums.shift_at(self.crs, *self.moved(middle, self.crs)[0])

    def mistakes(self) -> Iterator[tuple[Placement, str]]:
        """The readings that undo a common mistake, each with that mistake in words."""
        yield Placement(self.crs, not self.swapped, self.scale), "their two axes are swapped"
        if is_geographic(self.crs):
            for scale, axis in (
                ((-1.0, 1.0), "longitudes"),
                ((1.0, -1.0), "latitudes"),
                ((-1.0, -1.0), "longitudes and latitudes"),
            ):
                yield Placement(self.crs, self.swapped, scale), f"the {axis} have the wrong sign"


def place(
    xy: Floats,
    source: str,
    hints: FileHints,
    remarks: Remarks,
    *,
    stated: str | None,
    lacks_prj: bool = False,
    in_degrees: bool = False,
    unit_m: float = 1.0,
    meets_gps: bool = True,
) -> Placement | None:
    """How to read a file's coordinates, or None if nothing says.

    What the file states comes first, then degrees if they plainly are, then the hints.
    `lacks_prj` marks a format that should have stated its CRS. A datum that cannot be shifted is
    refused if `meets_gps`: the result will be compared with a receiver's positions, as a field is.
    """
    crs, origin = checked(hints.crs) if hints.crs else None, hints.origin
    stated = _credible(stated, xy, source, remarks)
    if stated and not (in_degrees and not is_geographic(stated)):
        if crs and not _parsed(crs).equals(_parsed(stated), ignore_axis_order=True):
            remarks.note(
                "{source} states its own coordinate system, so {--crs} is not used for it.",
                source=source,
            )
        chosen = stated
    elif in_degrees or looks_like_degrees(xy):
        chosen = crs if crs and is_geographic(crs) else WGS84
    elif origin:
        if np.hypot(*typical(xy)[0]) * unit_m > FARTHEST_M:
            raise InputError(
                "{source} has coordinates ({extent}) too large for metres from {--origin}. For map "
                "coordinates such as UTM, give {--crs} instead.",
                "origin",
                source=source,
                extent=extent(xy),
            )
        return Placement(LocalFrame(*origin).crs, scale=(unit_m, unit_m))
    elif crs and is_geographic(crs) and not fits_degrees(xy):
        return None
    elif crs:
        chosen = crs
        _check_area_of_use(xy, crs, source, remarks)
    else:
        return None
    if lacks_prj and chosen == WGS84 and chosen != crs:
        remarks.warn(
            "{source} has no .prj file. Its values look like degrees; assumed WGS 84.",
            source=source,
        )
    is_swapped = is_geographic(chosen) and bool(abs(typical(xy)[0][1]) > 90)
    placement = Placement(chosen, is_swapped)
    if is_swapped:
        remarks.warn(
            "{source} has latitude and longitude the wrong way round; swapped them.", source=source
        )
    if meets_gps and chosen != WGS84 and not (shift := placement.shift(xy)).is_proper:
        # A lost minus sign also takes a file out of its datum's region. That is mended later.
        signs = [other for other, _ in placement.mistakes() if other.swapped == placement.swapped]
        if not any(other.shift(xy).is_proper for other in signs):
            raise datums.unshiftable(source, shift, None if chosen == stated else "crs")
    return placement


def checked(crs: str) -> str:
    """A CRS as pyproj wants it, from "32613", "epsg 32613" or anything that pyproj reads."""
    code = re.fullmatch(r"(?i)\s*(?:epsg)?[:\s]*(\d+)\s*", crs)
    crs = f"EPSG:{code[1]}" if code else crs.strip()
    _parsed(crs)
    return crs


def is_geographic(crs: str) -> bool:
    """Whether a CRS is in longitude and latitude."""
    return crs == WGS84 or _parsed(checked(crs)).is_geographic


def is_true_metres(crs: str, xy: Floats) -> bool:
    """Whether lengths in a CRS are within 0.2% of those on the ground, near these points."""
    if is_geographic(crs):
        return False
    middle = typical(xy)[0]
    frame = frame_near(Placement(crs).moved(middle[None], WGS84), "The file")
    corner, *ends = Placement(crs).moved(middle + 100 * np.eye(3, 2, -1), frame.crs)
    return all(abs(np.hypot(*(end - corner)) - 100) < 0.2 for end in ends)


def describe(crs: str) -> str:
    """A CRS in a few words."""
    if crs == WGS84:
        return "longitude and latitude (WGS 84)"
    if local := re.match(r"\+proj=tmerc \+lon_0=(\S+) \+lat_0=(\S+) \+k=1 \+x_0=0 \+y_0=0 ", crs):
        return f"local metres from {local[1]},{local[2]}"
    name = _parsed(crs).name
    return f"{name} ({crs})" if crs.startswith("EPSG:") else name


def typical(xy: Floats) -> tuple[Floats, float]:
    """The middle of some points, and the distance from it within which most of them lie."""
    middle = np.median(xy, axis=0)
    return middle, float(np.quantile(np.hypot(*(xy - middle).T), 0.75, method="lower"))


def fits_degrees(xy: Floats) -> bool:
    """Whether most coordinates could be degrees, in either order."""
    smaller, larger = np.sort(np.abs(typical(xy)[0]))
    return bool(smaller <= 90 and larger <= 360)


def looks_like_degrees(xy: Floats) -> bool:
    """Whether unlabelled coordinates are degrees: no field is a metre wide.

    Near 0, 0, which is at sea, they are taken for metres unless they would span mere centimetres.
    """
    middle, spread = typical(xy)
    return fits_degrees(xy) and spread < 0.5 and (np.abs(middle).max() > 2 or 0 < spread < 0.02)


def extent(xy: Floats) -> str:
    """The ranges of coordinates, for a message."""
    digits = 5 if looks_like_degrees(xy) else 0
    (west, south), (east, north) = xy.min(axis=0), xy.max(axis=0)
    return f"x {west:.{digits}f} to {east:.{digits}f}, y {south:.{digits}f} to {north:.{digits}f}"


def guesses(frame: LocalFrame, known: str | None) -> list[Placement]:
    """The projections that unlabelled map coordinates near a field are likely to be in."""
    zone = int((frame.lon_deg + 180) // 6)
    first = 32601 if frame.lat_deg >= 0 else 32701
    systems = [known] if known and not is_geographic(known) else []
    systems += [f"EPSG:{first + (zone + step) % 60}" for step in (0, -1, 1)]
    return [Placement(crs) for crs in (*systems, _WEB_MERCATOR)]


def regional_fits(xy: Floats, frame: LocalFrame) -> list[Placement]:
    """The region's own projections in which the bounds of some coordinates hold a frame's origin.

    They are only ever offered, since several datums may fit and still differ by many metres.
    """
    lon, lat = frame.lon_deg, frame.lat_deg
    known = query_crs_info("EPSG", PJType.PROJECTED_CRS, AreaOfInterest(lon, lat, lon, lat), True)
    found = []
    for info in sorted(known, key=lambda info: int(info.code)):
        with suppress(ProjError):
            place = np.array(Proj(code := f"EPSG:{info.code}")(lon, lat))
            if ((xy.min(axis=0) <= place) & (place <= xy.max(axis=0))).all():
                found.append(Placement(code))
    return found


def guessed(
    source: str, candidates: list[Placement], fits: Callable[[Placement], bool], remarks: Remarks
) -> Placement | None:
    """The first reading of unlabelled coordinates that fits the boundary, with a warning."""
    if guess := next(filter(fits, candidates), None):
        remarks.warn(
            "{source} does not say what its coordinates are. They fit the boundary as {crs}, so "
            "that is assumed; {--crs} settles it.",
            source=source,
            crs=describe(guess.crs),
        )
    return guess


def frame_near(lon_lat: Floats, source: str) -> LocalFrame:
    """The local frame for some longitudes and latitudes."""
    finite = lon_lat[np.isfinite(lon_lat).all(axis=1)]
    lon, lat = np.quantile(finite, 0.5, axis=0, method="lower") if len(finite) else (0, 90)
    if abs(lat) > 85:
        raise InputError(
            "{source} has coordinates that are no place for a field. Check their order and "
            "{--crs}.",
            "crs",
            source=source,
        )
    return LocalFrame.near((lon + 180) % 360 - 180, lat)


def unplaced(source: str, xy: Floats, hint: str = "") -> InputError:
    """The error for coordinates that nothing places."""
    return InputError(
        "{source} has coordinates ({extent}) that are not longitude and latitude, and does not say "
        "what they are. {hint}Give {--crs EPSG:N} for map coordinates such as UTM, or "
        "{--origin LON,LAT} for local metres.",
        "crs",
        source=source,
        extent=extent(xy),
        hint=hint,
    )


@lru_cache(maxsize=32)
def _parsed(crs: str) -> CRS:
    check_crs(crs, "The coordinate system")
    try:
        parsed = CRS(crs)
    except CRSError:
        parsed = None
    if parsed is None or not (parsed.is_geographic or parsed.is_projected):
        raise InputError(
            "{crs} is not a known coordinate system for maps. Give an EPSG code, such as "
            "EPSG:32613 for UTM zone 13 north.",
            "crs",
            crs=quoted(crs),
        )
    return parsed


def _credible(stated: str | None, xy: Floats, source: str, remarks: Remarks) -> str | None:
    if stated is None:
        return None
    try:
        stated = checked(stated)
    except InputError:
        remarks.warn(
            "{source} states a coordinate system that is unknown: {stated}.",
            source=source,
            stated=quoted(stated),
        )
        return None
    if is_geographic(stated) and not fits_degrees(xy):
        remarks.warn(
            "{source} claims to be in degrees, but its coordinates are too large.", source=source
        )
        return None
    return stated


def _check_area_of_use(xy: Floats, crs: str, source: str, remarks: Remarks) -> None:
    parsed, middle = _parsed(crs), typical(xy)[0]
    if parsed.utm_zone and np.abs(middle).max() < FARTHEST_M / 2:
        raise InputError(
            "{source} has coordinates ({extent}) too small for {crs}. For local metres, give "
            "{--origin LON,LAT} instead of {--crs}.",
            "crs",
            source=source,
            extent=extent(xy),
            crs=describe(crs),
        )
    if parsed.is_projected and (area := parsed.area_of_use) and area.west < area.east:
        lon, lat = Placement(crs).moved(middle[None], WGS84)[0]
        beyond = max(area.west - lon, lon - area.east, area.south - lat, lat - area.north)
        if beyond > _BEYOND_AREA_OF_USE_DEG:
            remarks.warn(
                "In {crs}, {source} lies at {lon:.2f},{lat:.2f}, far from where that system is "
                "used. Check {--crs}, and that x is the easting.",
                crs=describe(crs),
                source=source,
                lon=lon,
                lat=lat,
            )

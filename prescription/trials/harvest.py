"""Reading a strip trial's yields, and giving each point its rate, strip and site."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from prescription.arrays import Bools, Floats, Ints
from prescription.errors import InputError
from prescription.field import Field
from prescription.frame import WGS84, LocalFrame
from prescription.places import outlines, placing
from prescription.places.boundary import name_from
from prescription.places.ground_files import shape_layers
from prescription.places.points import Points, read_points
from prescription.places.positions import locate
from prescription.remarks import Remarks, counted, listing, names, quoted
from prescription.survey import read_field
from prescription.tables import vocabulary
from prescription.tables.layer import Layer
from prescription.tables.table import Table
from prescription.taskmap import Zones
from prescription.trials import rows, strips
from prescription.trials.application import MOST_NITROGEN_KG_HA, Application
from prescription.trials.findings import FORMAT_VERSION
from prescription.trials.options import TrialOptions
from prescription.units import LENGTH, yield_measure

STRIPS_FILE = "strips.geojson"
MAX_RATES = 20
MAX_SITES = 100
LEAST_SITE_POINTS = 10
_DEFAULT_SITES = "4"
_DEFAULT_TRIM_M = 10.0
_MOST_YIELD_T_HA = 300.0
_WILD_SDS = 6.0
_YIELD_WORDS = frozenset(["yield", "yld", "ertrag", "rendement", "rinde", "vryieldmas"])
_YEAR_WORDS = frozenset(["year", "season", "jahr", "annee"])


@dataclass(frozen=True, eq=False)
class Areas:
    """A user's polygons, in the trial's metres, with their attributes."""

    zones: Zones
    table: Table

    def at(self, xy_m: Floats) -> Ints:
        """The row under each point, or -1."""
        return self.zones.locate(xy_m[:, 0], xy_m[:, 1])


@dataclass(frozen=True, eq=False)
class Harvest:
    """A trial's points. Rates are in kg N/ha or shares of label; groups are numbered from 0."""

    xy_m: Floats
    yield_t_ha: Floats
    rate: Floats
    strip: Ints
    site: Ints
    site_names: Sequence[str]

    @property
    def heading_deg(self) -> float:
        """The direction of the strips."""
        return strips.heading_of(self.xy_m, self.strip)

    def split(self, parts: int) -> Harvest:
        """The same points, with each site cut into parts along the strips."""
        site = strips.cut(strips.track_m(self.xy_m, self.heading_deg)[1], self.site, parts)
        finer = [f"{name}.{part + 1}" for name in self.site_names for part in range(parts)]
        return replace(self, site=site, site_names=finer)


@dataclass(frozen=True, eq=False)
class HarvestReading:
    """A harvest with its surroundings. There is no `field` if it has no place on the globe.

    Attributes:
        zones: The user's polygons and the name of each, if the sites came from a file.
    """

    source: str
    harvest: Harvest
    field: Field | None
    zones: tuple[Areas, Sequence[str]] | None
    remarks: Remarks


class _Rows:
    """The rows still in use, with what is known of each."""

    def __init__(self, table: Table, xy_m: Floats) -> None:
        self.table, self.xy_m = table, xy_m
        self.columns: dict[str, np.ndarray] = {}

    def keep(self, chosen: Bools) -> None:
        self.table, self.xy_m = self.table.take(chosen), self.xy_m[chosen]
        self.columns = {name: column[chosen] for name, column in self.columns.items()}

    def drop(self, unusable: Bools, reason: str) -> None:
        self.keep(rows.kept_rows(self.table, unusable, reason))


def read_harvest(path: Path | str, application: Application) -> HarvestReading:
    """Read yield-monitor points from any table or vector file."""
    options = application.options
    points = _read_placed(path, options)
    found, remarks = _Rows(points.table, points.xy_m), points.table.remarks
    found.keep(rows.rows_where(found.table, options.where))
    _require_one_year(found.table)
    middle, spread_m = placing.typical(found.xy_m)
    found.drop(np.hypot(*(found.xy_m - middle).T) > max(5 * spread_m, 500), "a stray position")
    field = _place(found, points.crs, Path(path), options)
    frame = field.frame if field else None
    _read_yields(found, options)
    _read_rates(found, frame, application)
    _read_strips(found, options)
    zones = _read_zones(found, frame, options)
    columns = found.columns
    site, site_names = _sites(found, options)
    strip = np.unique(columns["strip"], return_inverse=True)[1]
    harvest = Harvest(found.xy_m, columns["yield"], columns["rate"], strip, site, site_names)
    tested = application.measure.convert(1, options.units) * np.unique(harvest.rate)
    remarks.note(
        f"Used {counted(len(site), 'point')} in {counted(strip.max() + 1, 'strip')} that run at "
        f"{harvest.heading_deg:.0f}°, with rates of "
        f"{', '.join(f'{rate:.4g}' for rate in tested)} {application.unit}."
    )
    return HarvestReading(found.table.source, harvest, field, zones, remarks)


def _read_placed(path: Path | str, options: TrialOptions) -> Points:
    """The points, by longitude and latitude if their planar columns have no place on the globe."""
    points = read_points(path, options)
    if points.crs is None and not (options.x_column or options.y_column):
        columns = locate(Layer("", replace(points.table, remarks=Remarks())), options).columns
        if len(columns) == 2 and columns != points.position_columns:
            named = dict(zip(("x_column", "y_column"), columns, strict=True))
            return read_points(path, options.model_copy(update=named))
    return points


def _require_one_year(table: Table) -> None:
    for name in (name for name in table.names if vocabulary.key(name) in _YEAR_WORDS):
        if len(years := sorted(set(rows.labels_of(table, name)) - {""})) > 1:
            raise InputError(
                f"{table.source} holds several years: {listing(years)}. Analyse one at a time, "
                f"with --where {name}={years[0]}.",
                "where",
            )


def _place(found: _Rows, crs: str | None, path: Path, options: TrialOptions) -> Field | None:
    """Move the points into their field's metres. Without a boundary, their outline is the field."""
    table, (x, y) = found.table, found.xy_m.T
    if crs is None:
        if options.boundary or options.no_spray:
            raise placing.unplaced(table.source, found.xy_m)
        table.remarks.note("Without --crs or --origin there is no task map.")
        return None
    outline = None
    if not options.boundary:
        frame = placing.frame_near(placing.Placement(crs).moved(found.xy_m, WGS84), table.source)
        hull = outlines.hull_of(np.column_stack(frame.to_local(x, y, crs)))[0]
        outline = Field(name_from(path), frame, hull)
        table.remarks.warn(
            "No boundary was given, so the task map covers the hull of the points. That may take "
            "in ground that must get nothing. Give --boundary."
        )
    reading = read_field(options, crs=options.crs, origin=options.origin, otherwise=outline)
    table.remarks.absorb(Remarks([*reading.notes], [*reading.warnings]))
    found.xy_m = np.column_stack(reading.field.frame.to_local(x, y, crs))
    found.drop(~reading.field.may_spray(*found.xy_m.T), "a position off the treated ground")
    return reading.field


def _read_yields(found: _Rows, options: TrialOptions) -> None:
    table = found.table
    likely = [name for name in table.numeric_names() if vocabulary.mentions(name, _YIELD_WORDS)]
    if not options.value and len(likely) != 1:
        raise InputError(
            f"{table.source}: name the column of yields with --value. Its numbers are in "
            f"{names(table.numeric_names(), 30)}.",
            "value",
        )
    column = table.column(options.value or likely[0], "value")
    sizes = {**yield_measure(options.bushel).sizes, "q/ha": 0.1}
    if options.yield_unit not in sizes:
        raise InputError("Yields in bushels need --bushel, such as 56 for maize.", "bushel")
    yields = found.columns["yield"] = table.numbers(column, "value") * sizes[options.yield_unit]
    found.drop(~(yields > 0), "a yield that is blank, 0 or negative")
    typical = float(np.median(found.columns["yield"]))
    if not 0.05 <= typical <= _MOST_YIELD_T_HA:
        raise InputError(
            f"{table.source}: in {options.yield_unit}, column {quoted(column)} means a typical "
            f"yield of {typical:,.3g} t/ha. Check --yield-unit.",
            "yield_unit",
        )
    table.remarks.note(f"Yields are from column {quoted(column)}: typically {typical:.3g} t/ha.")


def _read_areas(
    path: Path, frame: LocalFrame | None, setting: str, found: _Rows, options: TrialOptions
) -> Areas:
    if frame is None:
        raise placing.unplaced(found.table.source, found.xy_m)
    remarks = found.table.remarks
    layers = [it for it in shape_layers(path, setting, remarks) if it.of_dimension(2).any()]
    if len(layers) != 1:
        raise InputError(f"{path} must hold one layer of polygons, not {len(layers)}.", setting)
    layer = layers[0].take(layers[0].of_dimension(2))
    xy, source = shapely.get_coordinates(layer.shapes), layer.table.source
    placement = placing.place(
        xy, source, remarks, stated=layer.crs, crs=options.crs, origin=options.origin
    )
    if placement is None:
        raise placing.unplaced(source, xy)
    shapes = placement.local_shapes(layer.shapes, frame)
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"{source} has impossible coordinates. Check them.", setting)
    return Areas(Zones(shapely.make_valid(shapes)), replace(layer.table, remarks=remarks))


def _read_rates(found: _Rows, frame: LocalFrame | None, application: Application) -> None:
    options = application.options
    if options.layout:
        path = options.layout / STRIPS_FILE if options.layout.is_dir() else options.layout
        areas = _read_areas(path, frame, "layout", found, options)
        row = areas.at(found.xy_m)
        if (row < 0).all():
            raise InputError(
                f"No point of {found.table.source} lies in a strip of {path}.", "layout"
            )
        found.table.remarks.note(
            f"Left out {counted(int((row < 0).sum()), 'point')} off the strips."
        )
        found.columns |= {"rate": _rates_in(areas.table, application)[row], "strip": row}
        found.keep(row >= 0)
    else:
        found.columns["rate"] = _rates_in(found.table, application)
    found.drop(np.isnan(found.columns["rate"]), "no rate")
    if options.rates:
        planned = np.unique(options.rates)
        off = np.abs(found.columns["rate"][:, None] - planned)
        found.columns["rate"] = planned[off.argmin(axis=1)]
        far = off.min(axis=1) > np.diff(planned).min(initial=np.inf) / 4
        found.drop(far, "a rate that is near none of --rates")
    tested = np.unique(found.columns["rate"])
    if not 3 <= len(tested) <= MAX_RATES:
        raise InputError(
            f"{found.table.source} has {counted(len(tested), 'different rate')}, and a trial has 3 "
            f"to {MAX_RATES}. "
            + ("Check --rate." if len(tested) < 3 else "Give the planned ones with --rates."),
            "rates",
        )
    yields, wild = found.columns["yield"], np.zeros(len(found.table), bool)
    for own in (found.columns["rate"] == rate for rate in tested):
        low, middle, high = np.quantile(yields[own], [0.1, 0.5, 0.9])
        # Between these quantiles a normal distribution spans 2.56 standard deviations.
        wild[own] = np.abs(yields[own] - middle) > _WILD_SDS * ((high - low) / 2.56 or np.inf)
    found.drop(wild, f"a yield over {_WILD_SDS:g} standard deviations from that of its rate")


def _rates_in(table: Table, application: Application) -> Floats:
    options, measure = application.options, application.measure
    if not options.rate and not table.find("rate"):
        raise InputError(
            f"{table.source}: name the column of rates with --rate, or give the trial's --layout. "
            f"Its numbers are in {names(table.numeric_names(), 30)}.",
            "rate",
        )
    rates = table.numbers(options.rate or "rate", "rate")
    rows.refuse_rows(table, rates < 0, "the rate is negative.", "rate")
    if options.layout and table.find("unit") and table.find("version"):
        problem = "it is of a newer format. Upgrade weedrx."
        rows.refuse_rows(table, table.numbers("version") > FORMAT_VERSION, problem, "layout")
        problem = f"its rate is not in {quoted(measure.metric)}. Check --input."
        rows.refuse_rows(table, np.array(table.texts("unit")) != measure.metric, problem, "input")
        return rates
    rates = rates * measure.sizes[application.unit] / (options.label_dose or 1)
    most, remedy = (
        (10.0, "Give --label-dose in the unit of that column.")
        if application.is_herbicide
        else (MOST_NITROGEN_KG_HA, "Check --rate.")
    )
    problem = f"the rate is over {application.show(most)}. {remedy}"
    rows.refuse_rows(table, rates > most, problem, "rate")
    return rates


def _read_strips(found: _Rows, options: TrialOptions) -> None:
    treatment = np.unique(found.columns["rate"], return_inverse=True)[1]
    if named := rows.columns_of(found.table, options.strip, "strip"):
        labels = [rows.labels_of(found.table, name) for name in named]
        found.columns["strip"] = rows.numbered(treatment.tolist(), *labels)
        found.drop((np.array(labels) == "").any(axis=0), "no strip")
    elif "strip" not in found.columns:
        if (strip := strips.find_strips(found.xy_m, treatment)) is None:
            raise InputError(
                f"The rates in {found.table.source} do not lie in straight strips. Name each "
                "point's strip or plot with --strip, or give --layout.",
                "strip",
            )
        found.columns["strip"] = strip
    default_m = _DEFAULT_TRIM_M if options.layout else 0.0
    if trim_m := default_m if options.trim is None else options.trim:
        strip = found.columns["strip"]
        along_m = strips.track_m(found.xy_m, strips.heading_of(found.xy_m, strip))[1]
        first, last = np.full((2, strip.max() + 1), [[np.inf], [-np.inf]])
        np.minimum.at(first, strip, along_m)
        np.maximum.at(last, strip, along_m)
        ends = np.minimum(along_m - first[strip], last[strip] - along_m) < trim_m
        shown = LENGTH.show(trim_m, options.units, ".3g")
        if ends.all():
            raise InputError(f"--trim {shown} leaves nothing of the strips. Lower it.", "trim")
        found.keep(~ends)
        found.table.remarks.note(
            f"Left out {counted(int(ends.sum()), 'point')} within {shown} of a strip's ends."
        )


def _read_zones(
    found: _Rows, frame: LocalFrame | None, options: TrialOptions
) -> tuple[Areas, Sequence[str]] | None:
    if not options.zones:
        return None
    if options.sites:
        raise InputError("--zones and --sites both divide the trial. Keep one.", "sites")
    path, zones = Path(options.zones), None
    if found.table.find(options.zones) or not (path.suffix or path.exists()):
        labels = np.array(rows.labels_of(found.table, found.table.column(options.zones, "zones")))
    else:
        areas = _read_areas(path, frame, "zones", found, options)
        table = areas.table
        column = options.zone_column or table.find("zone") or table.find("name")
        own = [str(number) for number in table.rows]
        if column:
            own = rows.labels_of(table, table.column(column, "zone_column"))
        zones, labels = (areas, own), np.array([*own, ""])[areas.at(found.xy_m)]
    found.columns["zone"] = labels
    found.drop(labels == "", "no zone")
    return zones


def _sites(found: _Rows, options: TrialOptions) -> tuple[Ints, list[str]]:
    if options.zones:
        labels, site = np.unique(found.columns["zone"], return_inverse=True)
        return site, labels.tolist()
    shape = re.fullmatch(
        r"\s*(\d{1,4})\s*(?:[xX×]\s*(\d{1,4})\s*)?", options.sites or _DEFAULT_SITES
    )
    along, across = (int(shape[1]), int(shape[2] or 1)) if shape else (0, 0)
    if not 1 <= along * across <= MAX_SITES:
        raise InputError(
            f"--sites {quoted(options.sites)}: give 1 to {MAX_SITES} sites, as 6 or as 3x2.",
            "sites",
        )
    strip = np.unique(found.columns["strip"], return_inverse=True)[1]
    across_m, along_m = strips.track_m(found.xy_m, strips.heading_of(found.xy_m, strip))
    # Cuts across the trial fall between strips, never through one.
    middles_m = strips.means(across_m, strip)
    side = strips.cut(middles_m, np.zeros(len(middles_m), int), across)[strip]
    return strips.cut(along_m, side, along), [str(number + 1) for number in range(along * across)]

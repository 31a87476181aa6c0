"""Reading a strip trial's yields, and giving each point its rate, strip and site."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.field import Field
from prescription.base.messages import Message, Remarks, counted, listing, names, quoted
from prescription.base.units import LENGTH, yield_measure
from prescription.files.fields.hull import are_strays, field_round
from prescription.files.fields.reading import field_of
from prescription.files.options import FileHints
from prescription.files.positions import crs as placing
from prescription.files.positions.columns import locate
from prescription.files.positions.points import Points, read_points
from prescription.files.tables import vocabulary
from prescription.files.tables.layer import Layer
from prescription.files.tables.table import Table
from prescription.taskmap import read_map
from prescription.trials import rows
from prescription.trials.findings import FORMAT_VERSION
from prescription.trials.strips import harvest as geometry
from prescription.trials.strips.harvest import MAX_RATES, Harvest
from prescription.trials.strips.options import STRIPS_FILE, TrialOptions
from prescription.trials.strips.sites import Sites, YieldRows, divide
from prescription.trials.strips.treatment import MOST_NITROGEN_KG_HA, VariedInput

_DEFAULT_TRIM_M = 10.0
_MOST_YIELD_T_HA = 300.0
_OUTLIER_SDS = 6.0
_YIELD_WORDS = frozenset(["yield", "yld", "ertrag", "rendement", "rinde", "vryieldmas"])
_YEAR_WORDS = frozenset(["year", "season", "jahr", "annee"])


@dataclass(frozen=True, eq=False)
class HarvestReading:
    """A harvest with its surroundings. There is no `field` if it has no place on the globe."""

    source: str
    harvest: Harvest
    field: Field | None
    sites: Sites
    remarks: Remarks


def read_harvest(path: Path | str, varied: VariedInput) -> HarvestReading:
    """Read yield-monitor points from any table or vector file."""
    options = varied.options
    points = _read_placed(path, options)
    found, remarks = YieldRows(points.table, points.xy_m, options), points.table.remarks
    found.keep(rows.rows_where(found.table, options.where))
    _require_one_year(found.table)
    found.drop(are_strays(found.xy_m), "a stray position")
    field = _place(found, points.crs, Path(path))
    _read_yields(found)
    _read_rates(found, varied)
    _drop_outliers(found)
    _read_strips(found)
    _trim_strips(found)
    sites, strip, columns = divide(found), found.strip, found.columns
    harvest = Harvest(
        found.xy_m, columns["yield"], columns["rate"], strip, sites.of_point, sites.names
    )
    tested = varied.measure.convert(1, options.units) * np.unique(harvest.rate)
    remarks.note(
        "Used {points} in {strips} that run at {heading_deg:.0f}°, with rates of {tested} {unit}.",
        points=counted(len(strip), "point"),
        strips=counted(strip.max() + 1, "strip"),
        heading_deg=harvest.heading_deg,
        tested=", ".join(f"{rate:.4g}" for rate in tested),
        unit=varied.unit,
    )
    return HarvestReading(found.table.source, harvest, field, sites, remarks)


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
                "{source} holds several years: {years}. Analyse one at a time, "
                "with {--where} {name}={year}.",
                "where",
                source=table.source,
                years=listing(years),
                name=name,
                year=years[0],
            )


def _place(found: YieldRows, crs: str | None, path: Path) -> Field | None:
    """Move the points into their field's metres. That may be a layout's, or their own outline."""
    table, options = found.table, found.options
    if crs is None:
        if options.boundary or options.no_spray:
            raise placing.unplaced(table.source, found.xy_m)
        table.remarks.note("Without {--crs} or {--origin} there is no prescription map.")
        return None
    placement, outline = placing.Placement(crs), None
    if not options.boundary and options.layout and options.layout.is_dir():
        outline = read_map(options.layout).taskmap.field
        table.remarks.note(
            "The field and its keep-out ground are those of {layout}.", layout=options.layout
        )
    elif not options.boundary:
        outline = field_round(path, found.xy_m, placement, FileHints.of(options), table.remarks)
    field = field_of(options, table.remarks, outline)
    found.xy_m, found.frame = placement.local(found.xy_m, field.frame), field.frame
    found.drop(~field.may_spray(*found.xy_m.T), "a position off the treated ground")
    return field


def _read_yields(found: YieldRows) -> None:
    table, options = found.table, found.options
    likely = [name for name in table.numeric_names() if vocabulary.mentions(name, _YIELD_WORDS)]
    if not options.value and len(likely) != 1:
        raise InputError(
            "{source}: name the column of yields with {--value}. Its numbers are in {columns}.",
            "value",
            source=table.source,
            columns=names(table.numeric_names(), 30),
        )
    column = table.column(options.value or likely[0], "value")
    sizes = {**yield_measure(options.bushel).sizes, "q/ha": 0.1}
    if options.yield_unit not in sizes:
        raise InputError("Yields in bushels need {--bushel}, such as 56 for maize.", "bushel")
    yields = found.columns["yield"] = table.numbers(column, "value") * sizes[options.yield_unit]
    found.drop(~(yields > 0), "a yield that is blank, 0 or negative")
    typical = float(np.median(found.columns["yield"]))
    measure = yield_measure(options.bushel)
    is_small = measure.convert(typical, options.units) < 999.5
    shown = Message("{it:.3g}" if is_small else "{it:,.0f}", it=measure.of(typical))
    if not 0.05 <= typical <= _MOST_YIELD_T_HA:
        raise InputError(
            "{source}: in {yield_unit}, column {column} means a typical yield of {typical}. "
            "Check {--yield-unit}.",
            "yield_unit",
            source=table.source,
            yield_unit=options.yield_unit,
            column=quoted(column),
            typical=shown,
        )
    table.remarks.note(
        "Yields are from column {column}: typically {typical}.",
        column=quoted(column),
        typical=shown,
    )


def _read_rates(found: YieldRows, varied: VariedInput) -> None:
    options = varied.options
    if options.layout:
        path = options.layout / STRIPS_FILE if options.layout.is_dir() else options.layout
        areas = found.read_areas(path, "layout")
        row = areas.at(found.xy_m)
        if (row < 0).all():
            raise InputError(
                "No point of {source} lies in a strip of {path}.",
                "layout",
                source=found.table.source,
                path=path,
            )
        if missed := int((row < 0).sum()):
            found.table.remarks.note(
                "Left out {points} off the strips.", points=counted(missed, "point")
            )
        found.columns |= {"rate": _rates_in(areas.table, varied)[row], "strip": row}
        found.keep(row >= 0)
    else:
        found.columns["rate"] = _rates_in(found.table, varied)
    found.drop(np.isnan(found.columns["rate"]), "no rate")
    if options.rates:
        planned = np.unique(options.rates)
        off = np.abs(found.columns["rate"][:, None] - planned)
        found.columns["rate"] = planned[off.argmin(axis=1)]
        far = off.min(axis=1) > np.diff(planned).min(initial=np.inf) / 4
        found.drop(far, Message("a rate that is near none of {--rates}"))
    tested = np.unique(found.columns["rate"])
    if not 3 <= len(tested) <= MAX_RATES:
        remedy = (
            "Check {--rate-column}." if len(tested) < 3 else "Give the planned ones with {--rates}."
        )
        raise InputError(
            "{source} has {rates}, and a trial has 3 to {limit}. {remedy}",
            "rates",
            source=found.table.source,
            rates=counted(len(tested), "different rate"),
            limit=MAX_RATES,
            remedy=Message(remedy),
        )


def _drop_outliers(found: YieldRows) -> None:
    yields, rates = found.columns["yield"], found.columns["rate"]
    outlying = np.zeros(len(yields), bool)
    for own in (rates == rate for rate in np.unique(rates)):
        low, middle, high = np.quantile(yields[own], [0.1, 0.5, 0.9])
        # Between these quantiles a normal distribution spans 2.56 standard deviations.
        outlying[own] = np.abs(yields[own] - middle) > _OUTLIER_SDS * (
            (high - low) / 2.56 or np.inf
        )
    found.drop(outlying, f"a yield over {_OUTLIER_SDS:g} standard deviations from that of its rate")


def _rates_in(table: Table, varied: VariedInput) -> Floats:
    options, measure = varied.options, varied.measure
    if not options.rate_column and not table.find("rate"):
        raise InputError(
            "{source}: name the column of rates with {--rate-column}, or give the trial's "
            "{--layout}. Its numbers are in {columns}.",
            "rate_column",
            source=table.source,
            columns=names(table.numeric_names(), 30),
        )
    rates = table.numbers(options.rate_column or "rate", "rate_column")
    rows.refuse_rows(table, rates < 0, "the rate is negative.", "rate_column")
    if options.layout and table.find("unit") and table.find("version"):
        problem = "it is of a newer format. Upgrade weedrx."
        rows.refuse_rows(table, table.numbers("version") > FORMAT_VERSION, problem, "layout")
        problem = Message(
            "its rate is not in {unit}. Check {--input}.", unit=quoted(measure.metric)
        )
        rows.refuse_rows(table, np.array(table.texts("unit")) != measure.metric, problem, "input")
        return rates
    rates = rates * measure.sizes[varied.unit] / (options.label_dose or 1)
    most, remedy = (
        (10.0, Message("Give {--label-dose} in the unit of that column."))
        if varied.is_herbicide
        else (MOST_NITROGEN_KG_HA, Message("Check {--rate-column}."))
    )
    problem = Message("the rate is over {most}. {remedy}", most=varied.show(most), remedy=remedy)
    rows.refuse_rows(table, rates > most, problem, "rate_column")
    return rates


def _read_strips(found: YieldRows) -> None:
    treatment = np.unique(found.columns["rate"], return_inverse=True)[1]
    if named := rows.columns_of(found.table, found.options.strip, "strip"):
        labels = [rows.labels_of(found.table, name) for name in named]
        found.columns["strip"] = rows.numbered(treatment.tolist(), *labels)
        found.drop((np.array(labels) == "").any(axis=0), "no strip")
    elif "strip" not in found.columns:
        if (strip := geometry.find_strips(found.xy_m, treatment)) is None:
            raise InputError(
                "The rates in {source} do not lie in straight strips. Name each "
                "point's strip or plot with {--strip}, or give {--layout}.",
                "strip",
                source=found.table.source,
            )
        found.columns["strip"] = strip


def _trim_strips(found: YieldRows) -> None:
    options = found.options
    default_m = _DEFAULT_TRIM_M if options.layout else 0.0
    if not (trim_m := default_m if options.trim is None else options.trim):
        return
    strip, along_m = found.strip, found.track_m()[1]
    first, last = np.full((2, strip.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(first, strip, along_m)
    np.maximum.at(last, strip, along_m)
    ends = np.minimum(along_m - first[strip], last[strip] - along_m) < trim_m
    if ends.all():
        raise InputError(
            "{--trim} {trim:.3g} leaves nothing of the strips. Lower it.",
            "trim",
            trim=LENGTH.of(trim_m),
        )
    found.keep(~ends)
    found.table.remarks.note(
        "Left out {points} within {trim:.3g} of a strip's ends.",
        points=counted(int(ends.sum()), "point"),
        trim=LENGTH.of(trim_m),
    )

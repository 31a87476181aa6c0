"""Laying out a strip trial in randomised complete blocks, as Hurley et al. (2004) did."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import shapely

from prescription.base.arrays import Bools, Floats, Geometries, Ints
from prescription.base.errors import InputError, errors_in
from prescription.base.field import M2_PER_HA, Field, polygons_of
from prescription.base.messages import Remarks, as_notes, as_warnings
from prescription.base.options.job_file import job_text
from prescription.base.units import AREA, LENGTH
from prescription.decision.passes import guidance_remarks, without_curves
from prescription.files.fields.reading import field_of
from prescription.taskmap import Blocks
from prescription.trials.findings import FORMAT_VERSION, Findings, Listing
from prescription.trials.strips.harvest import MAX_RATES
from prescription.trials.strips.options import SETTINGS_FILE, STRIPS_FILE, TrialOptions
from prescription.trials.strips.treatment import MOST_NITROGEN_KG_HA, VariedInput

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEAST_STRIP_M = 60.0
_DEFAULT_DOSES = 4
_USUAL_REPLICATES = 3
_SLACK_M = 0.5  # A boundary's long edge is never quite straight.
_HEADING = (
    "The settings of this trial. Its analysis starts from them: weedrx trial YIELDS --layout DIR"
)


@dataclass(frozen=True, eq=False)
class Strips:
    """The strips of a trial from left to right. Each run of one strip a rate is a replicate."""

    shapes: Geometries
    rates: Floats
    replicates: Ints
    width_m: float

    @property
    def area_ha(self) -> float:
        """Of all the strips."""
        return float(shapely.area(self.shapes).sum() / M2_PER_HA)

    def records(self) -> list[dict[str, float]]:
        """Each strip's number, replicate, rate and area."""
        return [
            {
                "strip": index + 1,
                "replicate": int(self.replicates[index]),
                "rate": float(self.rates[index]),
                "area_ha": shape.area / M2_PER_HA,
            }
            for index, shape in enumerate(self.shapes)
        ]


def lay_out_trial(options: TrialOptions, folder: Path | str = ".") -> Findings:
    """Do what `weedrx trial` does without yields. Paths in trial.toml start from `folder`."""
    with errors_in(options.units):
        return _lay_out(options, Path(folder))


def _lay_out(options: TrialOptions, folder: Path) -> Findings:
    varied, remarks = VariedInput.of(options), Remarks()
    rates, usual = _checked_rates(varied)
    field = field_of(options, remarks)
    blocks = varied.blocks(field)
    remarks.absorb(guidance_remarks(without_curves(field), options, blocks.passes))
    remarks.absorb(varied.curve_remarks(field, blocks))
    strips, block_rates = _draw_strips(field, blocks, rates, usual, varied)
    delivery = varied.deliver(f"{field.name} trial", field, blocks, block_rates.ravel())
    if len(np.unique(delivery.taskmap.rates)) < len(rates):
        raise InputError(
            "Fitting the map to its limits would merge rates of the trial. Test fewer rates, or "
            "loosen {--levels}, {--min-patch} or {--max-polygons}.",
            "rates",
        )
    if strips.replicates[-1] < _USUAL_REPLICATES:
        remarks.warn("Two replicates show only large differences. Three or more are usual.")

    def draw() -> Mapping[str, Figure]:
        from prescription.trials.strips.plots import plot_layout

        return plot_layout(field, strips.shapes, strips.rates, varied)

    return Findings(
        title=f"Strip trial in {field.name}",
        subtitle=f"{options.input.title()}, in randomised complete blocks with seed {options.seed}",
        conclusions=_instructions(strips, varied, usual),
        listings=[_listing(strips, varied)],
        notes=as_notes([*remarks.notes, *delivery.notes], options.units),
        warnings=as_warnings([*remarks.warnings, *delivery.warnings], options.units),
        numbers={
            "rate_unit": varied.measure.metric,
            "map_unit": delivery.taskmap.rate_unit,
            "heading_deg": blocks.passes.heading_deg,
            "strip_width_m": strips.width_m,
            "area_ha": strips.area_ha,
            "strips": strips.records(),
        },
        draw=draw,
        files={
            STRIPS_FILE: _geojson(strips, field, varied),
            SETTINGS_FILE: job_text(options, folder, heading=_HEADING, without=["layout"]),
        },
        delivery=delivery,
    )


def _draw_strips(
    field: Field, blocks: Blocks, rates: Floats, usual: float, varied: VariedInput
) -> tuple[Strips, Floats]:
    """The strips, and the rate of every block of the field."""
    options, boom_m, outlines = varied.options, varied.sprayer.boom_m, _outlines(blocks)
    headland_m = boom_m if options.headland is None else options.headland
    inner = polygons_of(field.boundary.union(field.holes)).buffer(_SLACK_M - headland_m)
    shapely.prepare(inner)
    clear = shapely.contains(inner, outlines) & ~shapely.intersects(field.exclusions, outlines)
    lanes = _choose_lanes(clear, blocks, len(rates), options)
    generator = np.random.default_rng(options.seed)
    replicates = np.arange(len(lanes)) // len(rates) + 1
    drawn = np.concatenate([generator.permutation(rates) for _ in range(replicates[-1])])
    block_rates, shapes = np.full(blocks.shape, usual), []
    for own, rate in zip(lanes, drawn, strict=True):
        steps = clear[own].all(axis=0)
        block_rates[own] = np.where(steps, rate, usual)
        shapes.append(polygons_of(shapely.union_all(outlines[own][:, steps]).simplify(0.001)))
    width_m = options.strip_passes * boom_m
    return Strips(np.array(shapes, object), drawn, replicates, width_m), block_rates


def _checked_rates(varied: VariedInput) -> tuple[Floats, float]:
    """The rates to test, and that of the ground outside the trial."""
    given, usual = varied.options.rates, varied.recommended
    if given is None and varied.is_herbicide:
        floor = np.ceil(round(100 * varied.least_dose(), 6)) / 100
        given = (0.0, *np.unique(np.linspace(floor, 1, _DEFAULT_DOSES - 1).round(2)))
    if given is None or usual is None:
        raise InputError(
            "A nitrogen trial needs {--rates}, such as 0,60,120,180, and the {--recommended} rate "
            "for the rest of the field.",
            "recommended" if given else "rates",
        )
    rates = np.unique(given)
    if not 3 <= len(rates) == len(given) <= MAX_RATES:
        raise InputError(
            "{--rates} needs 3 to {limit} rates, all different.", "rates", limit=MAX_RATES
        )
    highest = max(rates[-1], usual)
    if not varied.is_herbicide:
        if highest > MOST_NITROGEN_KG_HA:
            raise InputError(
                "{rate} is more than any crop gets.", "rates", rate=varied.show(highest)
            )
        return rates, usual
    if highest > 1:
        raise InputError(
            "A dose of {highest:g} is above the label dose. Give shares of it, from 0 to 1.",
            "rates" if rates[-1] > 1 else "recommended",
            highest=highest,
        )
    lowest, floor = min(rate for rate in (*rates, usual) if rate), varied.least_dose(highest)
    if lowest < floor - 1e-9:
        raise InputError(
            "One tank cannot give {dose}: the boom's turn-down and {--min-carrier} allow no less "
            "than {floor}. Raise that dose, or check {--sprayer}, {--turn-down} and {--carrier}.",
            "rates",
            dose=varied.show(lowest),
            floor=varied.show(floor),
        )
    return rates, usual


def _outlines(blocks: Blocks) -> Geometries:
    """Each block as a polygon, shape (lanes, steps)."""
    lane, step = np.indices(blocks.shape)[..., None]
    x_m, y_m = blocks.from_index(lane + np.array([0, 1, 1, 0]), step + np.array([0, 0, 1, 1]))
    return shapely.polygons(np.stack([x_m, y_m], axis=-1))


def _choose_lanes(clear: Bools, blocks: Blocks, rates: int, options: TrialOptions) -> Ints:
    """The lanes of each strip: the longest run of neighbours that makes whole replicates."""
    wide, step_m = options.strip_passes, blocks.length_m
    first = int(np.argmax(clear.sum(axis=1) * step_m >= LEAST_STRIP_M))
    lanes = np.arange(first, first + (len(clear) - first) // wide * wide).reshape(-1, wide)
    lengths_m = clear[lanes].all(axis=1).sum(axis=1) * step_m
    lanes, lengths_m = lanes[lengths_m >= LEAST_STRIP_M], lengths_m[lengths_m >= LEAST_STRIP_M]
    count = rates * (options.replicates or max(len(lanes) // rates, 2))
    if count > len(lanes):
        raise InputError(
            "{replicates} replicates of {rates} rates need {needed} strips, and the field has "
            "room for {room} that are {width:.3g} wide and at least {length:.0f} long. Test fewer "
            "rates, or change {--boom}, {--headland} or {--heading}.",
            "replicates" if options.replicates else "rates",
            replicates=count // rates,
            rates=rates,
            needed=count,
            room=len(lanes),
            width=LENGTH.of(wide * blocks.passes.spacing_m),
            length=LENGTH.of(LEAST_STRIP_M),
        )
    start = int(np.convolve(lengths_m, np.ones(count), "valid").argmax())
    return lanes[start : start + count]


def _geojson(strips: Strips, field: Field, varied: VariedInput) -> str:
    shapes = shapely.orient_polygons(field.frame.shapes_from_local(strips.shapes))
    features = [
        {
            "type": "Feature",
            "properties": record | {"unit": varied.measure.metric, "version": FORMAT_VERSION},
            "geometry": shapely.transform(shape, lambda xy: xy.round(8)).__geo_interface__,
        }
        for record, shape in zip(strips.records(), shapes, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def _instructions(strips: Strips, varied: VariedInput, usual: float) -> list[str]:
    system = varied.options.units
    area, width = AREA.show(strips.area_ha, system), LENGTH.show(strips.width_m, system, ".3g")
    rates = ", ".join(map(varied.number, np.unique(strips.rates)))
    return [
        f"{strips.replicates[-1]} replicates of {rates} {varied.unit}, in {len(strips.rates)} "
        f"strips {width} wide, on {area}.",
        f"The rest of the field gets {varied.show(usual)}, and keep-out ground nothing.",
        "Drive along the strips, and harvest along them with the whole header inside one strip. "
        "Then give the yield file and this folder to: weedrx trial YIELDS --layout DIR",
    ]


def _listing(strips: Strips, varied: VariedInput) -> Listing:
    by_replicate = strips.rates.reshape(strips.replicates[-1], -1)
    each = by_replicate.shape[1]
    return Listing(
        "Strips from left to right",
        ["Replicate", "Strips", f"Rates ({varied.unit})"],
        [
            [
                str(index + 1),
                f"{index * each + 1} to {(index + 1) * each}",
                ", ".join(map(varied.number, rates)),
            ]
            for index, rates in enumerate(by_replicate)
        ],
        f"{STRIPS_FILE} holds their outlines.",
        word_columns=3,
    )

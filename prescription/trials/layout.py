"""Laying out a strip trial in randomised complete blocks, as Hurley et al. (2004) did."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import shapely

from prescription.arrays import Bools, Floats, Geometries, Ints
from prescription.errors import InputError
from prescription.field import M2_PER_HA, Field, polygons_of
from prescription.job.file import job_text
from prescription.survey import read_field
from prescription.taskmap import Blocks
from prescription.trials.application import MOST_NITROGEN_KG_HA, Application
from prescription.trials.findings import FORMAT_VERSION, Findings, Listing
from prescription.trials.harvest import MAX_RATES, STRIPS_FILE
from prescription.trials.options import SETTINGS_FILE, TrialOptions
from prescription.units import AREA, LENGTH

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEAST_STRIP_M = 60.0
_DEFAULT_DOSES = 4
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


def lay_out_trial(options: TrialOptions, folder: Path | str = ".") -> Findings:
    """Do what `weedrx trial` does without yields. Paths in trial.toml start from `folder`."""
    application = Application.of(options)
    rates, usual = _checked_rates(application)
    reading = read_field(options, crs=options.crs, origin=options.origin)
    field = reading.field
    blocks = application.blocks(field)
    cells = _outlines(blocks)
    headland_m = application.sprayer.boom_m if options.headland is None else options.headland
    inner = polygons_of(field.boundary.union(field.holes)).buffer(_SLACK_M - headland_m)
    shapely.prepare(inner)
    clear = shapely.contains(inner, cells) & ~shapely.intersects(field.exclusions, cells)
    lanes = _choose_lanes(clear, blocks, len(rates), options)

    generator = np.random.default_rng(options.seed)
    replicates = np.arange(len(lanes)) // len(rates)
    drawn = np.concatenate([generator.permutation(rates) for _ in range(replicates[-1] + 1)])
    block_rates, shapes = np.full(blocks.shape, usual), []
    for own, rate in zip(lanes, drawn, strict=True):
        steps = clear[own].all(axis=0)
        block_rates[own] = np.where(steps, rate, usual)
        shapes.append(polygons_of(shapely.union_all(cells[own][:, steps]).simplify(0.001)))
    width_m = options.strip_passes * application.sprayer.boom_m
    strips = Strips(np.array(shapes, object), drawn, replicates + 1, width_m)
    delivery = application.deliver(f"{field.name} trial", field, blocks, block_rates.ravel())
    if len(np.unique(delivery.taskmap.rates)) < len(rates):
        raise InputError(
            "Fitting the map to its limits would merge rates of the trial. Test fewer rates, or "
            "loosen --levels, --min-patch or --max-polygons.",
            "rates",
        )

    def draw() -> Mapping[str, Figure]:
        from prescription.trials.plots import plot_layout

        return plot_layout(field, strips, application)

    warnings = [*reading.warnings, *delivery.warnings]
    if replicates[-1] < 2:
        warnings.append("Two replicates show only large differences. Three or more are usual.")
    areas_ha = shapely.area(strips.shapes) / M2_PER_HA
    return Findings(
        f"Strip trial in {field.name}",
        f"{options.input.title()}, in randomised complete blocks drawn with seed {options.seed}",
        _instructions(strips, application, usual),
        [_listing(strips, application)],
        {
            "rate_unit": application.measure.metric,
            "map_unit": delivery.taskmap.rate_unit,
            "heading_deg": blocks.passes.heading_deg,
            "strip_width_m": width_m,
            "area_ha": float(areas_ha.sum()),
            "strips": [
                {"strip": number + 1, "replicate": int(replicate), "rate": rate, "area_ha": area}
                for number, (replicate, rate, area) in enumerate(
                    zip(strips.replicates, drawn.tolist(), areas_ha.tolist(), strict=True)
                )
            ],
        },
        draw,
        (*reading.notes, *delivery.notes),
        warnings,
        {
            STRIPS_FILE: _geojson(strips, field, application),
            SETTINGS_FILE: job_text(options, Path(folder), heading=_HEADING, without=["layout"]),
        },
        delivery,
    )


def _checked_rates(application: Application) -> tuple[Floats, float]:
    """The rates to test, and that of the ground outside the trial."""
    given, usual = application.options.rates, application.recommended
    if given is None and application.is_herbicide:
        floor = np.ceil(round(100 * application.least_dose(), 6)) / 100
        given = (0.0, *np.unique(np.linspace(floor, 1, _DEFAULT_DOSES - 1).round(2)))
    if given is None or usual is None:
        raise InputError(
            "A nitrogen trial needs --rates, such as 0,60,120,180, and the --recommended rate for "
            "the rest of the field.",
            "recommended" if given else "rates",
        )
    rates = np.unique(given)
    if not 3 <= len(rates) == len(given) <= MAX_RATES:
        raise InputError(f"--rates needs 3 to {MAX_RATES} rates, all different.", "rates")
    highest = max(rates[-1], usual)
    if not application.is_herbicide:
        if highest > MOST_NITROGEN_KG_HA:
            raise InputError(f"{application.show(highest)} is more than any crop gets.", "rates")
        return rates, usual
    if highest > 1:
        raise InputError(
            f"A dose of {highest:g} is above the label dose. Give shares of it, from 0 to 1.",
            "rates" if rates[-1] > 1 else "recommended",
        )
    lowest, floor = min(rate for rate in (*rates, usual) if rate), application.least_dose(highest)
    if lowest < floor - 1e-9:
        raise InputError(
            f"One tank cannot give {application.show(lowest)}: the boom's turn-down and "
            f"--min-carrier allow no less than {application.show(floor)}. Raise that dose, or "
            "check --sprayer, --turn-down and --carrier.",
            "rates",
        )
    return rates, usual


def _outlines(blocks: Blocks) -> Geometries:
    """Each block as a polygon, shape (lanes, steps)."""
    lane, step = np.indices(blocks.shape)[..., None]
    x_m, y_m = blocks.from_index(lane + np.array([0, 1, 1, 0]), step + np.array([0, 0, 1, 1]))
    return shapely.polygons(np.stack([x_m, y_m], axis=-1))


def _choose_lanes(clear: Bools, blocks: Blocks, rates: int, options: TrialOptions) -> Ints:
    """The lanes of each strip: the longest run of neighbours that makes whole replicates."""
    wide, step_m = options.strip_passes, np.diff(blocks.along_edges_m)[0]
    first = int(np.argmax(clear.sum(axis=1) * step_m >= LEAST_STRIP_M))
    lanes = np.arange(first, first + (len(clear) - first) // wide * wide).reshape(-1, wide)
    lengths_m = clear[lanes].all(axis=1).sum(axis=1) * step_m
    lanes, lengths_m = lanes[lengths_m >= LEAST_STRIP_M], lengths_m[lengths_m >= LEAST_STRIP_M]
    count = rates * (options.replicates or max(len(lanes) // rates, 2))
    if count > len(lanes):
        width = LENGTH.show(wide * blocks.passes.spacing_m, options.units, ".3g")
        raise InputError(
            f"{count // rates} replicates of {rates} rates need {count} strips, and the field has "
            f"room for {len(lanes)} that are {width} wide and at least "
            f"{LENGTH.show(LEAST_STRIP_M, options.units, '.0f')} long. Test fewer rates, or change "
            "--boom, --headland or --heading.",
            "replicates" if options.replicates else "rates",
        )
    start = int(np.convolve(lengths_m, np.ones(count), "valid").argmax())
    return lanes[start : start + count]


def _geojson(strips: Strips, field: Field, application: Application) -> str:
    shapes = shapely.orient_polygons(field.frame.shapes_from_local(strips.shapes))
    features = [
        {
            "type": "Feature",
            "properties": {
                "strip": index + 1,
                "replicate": int(strips.replicates[index]),
                "rate": float(strips.rates[index]),
                "unit": application.measure.metric,
                "version": FORMAT_VERSION,
            },
            "geometry": shapely.transform(shape, lambda xy: xy.round(8)).__geo_interface__,
        }
        for index, shape in enumerate(shapes)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def _instructions(strips: Strips, application: Application, usual: float) -> list[str]:
    system = application.options.units
    area = AREA.show(shapely.area(strips.shapes).sum() / M2_PER_HA, system)
    rates = ", ".join(map(application.number, np.unique(strips.rates)))
    return [
        f"{strips.replicates[-1]} replicates of {rates} {application.unit}, in "
        f"{len(strips.rates)} strips {LENGTH.show(strips.width_m, system, '.3g')} wide, on {area}.",
        f"The rest of the field gets {application.show(usual)}, and keep-out ground nothing.",
        "Drive along the strips, and harvest along them with the whole header inside one strip. "
        "Then give the yield file and this folder to: weedrx trial YIELDS --layout DIR",
    ]


def _listing(strips: Strips, application: Application) -> Listing:
    by_replicate = strips.rates.reshape(strips.replicates[-1], -1)
    each = by_replicate.shape[1]
    return Listing(
        "Strips from left to right",
        ["Replicate", "Strips", f"Rates ({application.unit})"],
        [
            [
                str(index + 1),
                f"{index * each + 1} to {(index + 1) * each}",
                ", ".join(map(application.number, rates)),
            ]
            for index, rates in enumerate(by_replicate)
        ],
        f"{STRIPS_FILE} holds their outlines.",
        left=3,
    )

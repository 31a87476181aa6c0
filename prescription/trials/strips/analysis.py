"""Analysing a strip trial: from yield-monitor points to best rates and their task map."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import shapely
from scipy.spatial import KDTree

from prescription.base.errors import InputError
from prescription.base.field import Field
from prescription.base.options import flag_of, setting_of
from prescription.base.progress import Progress, silent
from prescription.taskmap import Delivery
from prescription.trials.findings import Findings
from prescription.trials.strips.models import compare_models
from prescription.trials.strips.options import TrialOptions
from prescription.trials.strips.reading import HarvestReading, read_harvest
from prescription.trials.strips.report import TrialResult
from prescription.trials.strips.returns import best_returns
from prescription.trials.strips.treatment import VariedInput, centres_m

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def analyse_trial(
    path: Path | str, options: TrialOptions, *, progress: Progress = silent
) -> Findings:
    """Do what `weedrx trial YIELDS` does (Hurley et al. 2004)."""
    varied = VariedInput.of(options)
    price_per_t, cost = _prices(varied)
    reading = read_harvest(path, varied)
    harvest, recommended = reading.harvest, varied.recommended
    tested = np.unique(harvest.rate)
    if recommended is not None and not tested[0] - 1e-9 <= recommended <= tested[-1] + 1e-9:
        raise InputError(
            "{--recommended} ({show}) lies outside the rates tested "
            "({number} to {show2}), where the "
            "curves say nothing. Give a rate within them.",
            "recommended",
            show=varied.show(recommended),
            number=varied.number(tested[0]),
            show2=varied.show(tested[-1]),
        )
    comparison = compare_models(harvest, options.split, progress)
    if comparison.points < len(harvest.rate):
        reading.remarks.note(
            "The {count:,} points were averaged along their strips into "
            "{points:,} segments, which is what the models were fitted to.",
            count=len(harvest.rate),
            points=comparison.points,
        )
    returns = best_returns(
        comparison.responses,
        varied.candidates(tested),
        price_per_t=price_per_t,
        cost=cost,
        recommended=recommended,
        seed=options.seed,
    )
    result = TrialResult(varied, comparison, returns)
    delivery = _deliver(result, reading, reading.field) if reading.field else None

    def draw() -> Mapping[str, Figure]:
        from prescription.trials.strips.plots import plot_trial

        return plot_trial(result, delivery)

    strips = harvest.strip.max() + 1
    return Findings(
        title=f"{options.input.title()} trial"
        + (f" in {reading.field.name}" if reading.field else ""),
        subtitle=f"{reading.source}: {len(harvest.rate):,} points in {strips} strips",
        conclusions=result.conclusions(),
        listings=result.listings(),
        numbers=result.numbers(),
        draw=draw,
        notes=[*reading.remarks.notes, *(delivery.notes if delivery else ())],
        warnings=[
            *reading.remarks.warnings,
            *result.warnings(),
            *(delivery.warnings if delivery else ()),
        ],
        delivery=delivery,
    )


def _prices(varied: VariedInput) -> tuple[float, float]:
    options, herbicide = varied.options, varied.herbicide
    cost = (
        herbicide.cost_per_ha if herbicide and options.input_price is None else options.input_price
    )
    if options.crop_price is not None and cost is not None and options.yield_unit:
        return options.crop_price, cost
    needed = {
        "yield_unit": options.yield_unit,
        "crop_price": options.crop_price,
        "input_price": cost,
    }
    missing = [key for key, value in needed.items() if value is None]
    settings = (setting_of(TrialOptions, key) for key in missing)
    wanted = (f"{flag_of(s.key)} ({', '.join(s.choices) or s.hints.metavar})" for s in settings)
    message = f"To find the rates that pay best, give {' and '.join(wanted)}."
    if cost is None:
        weight, area = ("lb", "an acre") if options.units == "us" else ("kg", "a hectare")
        each = f"the label dose on {area}" if varied.is_herbicide else f"a {weight} of nitrogen"
        message += f" The input's price is for {each}."
    raise InputError(message, missing[0])


def _deliver(result: TrialResult, reading: HarvestReading, field: Field) -> Delivery:
    """Each block takes its site's best rate, and ground beyond the trial the best uniform one."""
    varied, harvest = result.varied, result.harvest
    layout = varied.options.layout
    # The folder of a layout brings the passes that its strips were laid along.
    blocks = varied.blocks(field, None if layout and layout.is_dir() else harvest.heading_deg)
    xy_m = centres_m(blocks)
    site = reading.sites.under(xy_m) if harvest is reading.harvest else None
    if site is None:
        site = harvest.site[KDTree(harvest.xy_m).query(xy_m)[1]]
        trial = shapely.multipoints(harvest.xy_m).convex_hull.buffer(0.6 * varied.sprayer.boom_m)
        site[~shapely.contains_xy(trial, *xy_m.T)] = -1
    rates = np.array([best.rate for best in (*result.returns.sites, result.returns.uniform)])
    return varied.deliver(field.name, field, blocks, rates[site])

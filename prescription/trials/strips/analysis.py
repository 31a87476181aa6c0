"""Analysing a strip trial: from yield-monitor points to best rates and their task map."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import shapely
from scipy.spatial import KDTree

from prescription.base.errors import InputError, errors_in
from prescription.base.field import Field
from prescription.base.messages import as_notes, as_warnings, flag, joined
from prescription.base.options import setting_of
from prescription.base.progress import Progress, silent
from prescription.taskmap import Delivery
from prescription.trials.findings import Findings
from prescription.trials.strips.models import compare_models
from prescription.trials.strips.options import TrialOptions
from prescription.trials.strips.reading import HarvestReading, read_harvest
from prescription.trials.strips.report import TrialResult
from prescription.trials.strips.returns import best_returns
from prescription.trials.strips.treatment import VariedInput

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def analyse_trial(
    path: Path | str, options: TrialOptions, *, progress: Progress = silent
) -> Findings:
    """Do what `weedrx trial YIELDS` does (Hurley et al. 2004)."""
    with errors_in(options.units):
        return _analyse(path, options, progress)


def _analyse(path: Path | str, options: TrialOptions, progress: Progress) -> Findings:
    varied = VariedInput.of(options)
    price_per_t, cost = _prices(varied)
    reading = read_harvest(path, varied)
    harvest, recommended = reading.harvest, varied.recommended
    tested = np.unique(harvest.rate)
    if recommended is not None and not tested[0] - 1e-9 <= recommended <= tested[-1] + 1e-9:
        raise InputError(
            "{--recommended} ({rate}) lies outside the rates tested ({least} to {most}), where the "
            "curves say nothing. Give a rate within them.",
            "recommended",
            rate=varied.show(recommended),
            least=varied.number(tested[0]),
            most=varied.show(tested[-1]),
        )
    comparison = compare_models(harvest, options.split, progress)
    if comparison.points < len(harvest.rate):
        reading.remarks.note(
            "The {count:,} points were averaged along their strips into {segments:,} segments, "
            "which is what the models were fitted to.",
            count=len(harvest.rate),
            segments=comparison.points,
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

    strips, remarks = harvest.strip.max() + 1, reading.remarks
    notes, warnings = [*remarks.notes], [*remarks.warnings, *result.warnings()]
    if delivery:
        notes += delivery.notes
        warnings += delivery.warnings
    return Findings(
        title=f"{options.input.title()} trial"
        + (f" in {reading.field.name}" if reading.field else ""),
        subtitle=f"{reading.source}: {len(harvest.rate):,} points in {strips} strips",
        conclusions=result.conclusions(),
        listings=result.listings(),
        numbers=result.numbers(),
        draw=draw,
        notes=as_notes(notes, options.units),
        warnings=as_warnings(warnings, options.units),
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
    wanted = (flag(s.key) + f" ({', '.join(s.choices) or s.hints.metavar})" for s in settings)
    message = "To find the rates that pay best, give " + joined(wanted, " and ") + "."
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
    reading.remarks.absorb(varied.curve_remarks(field, blocks))
    centres = np.indices(blocks.shape).reshape(2, -1) + 0.5
    xy_m = np.column_stack(blocks.from_index(*centres))
    site = reading.sites.under(xy_m) if harvest is reading.harvest else None
    if site is None:
        site = harvest.site[KDTree(harvest.xy_m).query(xy_m)[1]]
        trial = shapely.multipoints(harvest.xy_m).convex_hull.buffer(0.6 * varied.sprayer.boom_m)
        site[~shapely.contains_xy(trial, *xy_m.T)] = -1
    rates = np.array([best.rate for best in (*result.returns.sites, result.returns.uniform)])
    return varied.deliver(field.name, field, blocks, rates[site])

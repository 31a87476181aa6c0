"""Analysing a strip trial: from yield-monitor points to best rates and their task map."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import shapely
from scipy.spatial import KDTree

from prescription.errors import InputError
from prescription.field import Field
from prescription.options import flag_of, setting_of
from prescription.progress import Progress, silent
from prescription.taskmap import Delivery
from prescription.trials.application import Application, centres_m
from prescription.trials.findings import Findings
from prescription.trials.harvest import HarvestReading, read_harvest
from prescription.trials.options import TrialOptions
from prescription.trials.response import compare_models
from prescription.trials.returns import best_returns
from prescription.trials.strip_report import Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def analyse_trial(
    path: Path | str, options: TrialOptions, *, progress: Progress = silent
) -> Findings:
    """Do what `weedrx trial YIELDS` does (Hurley et al. 2004)."""
    application = Application.of(options)
    price_per_t, cost = _prices(application)
    reading = read_harvest(path, application)
    harvest, recommended = reading.harvest, application.recommended
    tested = np.unique(harvest.rate)
    if recommended is not None and not tested[0] - 1e-9 <= recommended <= tested[-1] + 1e-9:
        raise InputError(
            f"--recommended ({application.show(recommended)}) lies outside the rates tested "
            f"({application.number(tested[0])} to {application.show(tested[-1])}), where the "
            "curves say nothing. Give a rate within them.",
            "recommended",
        )
    comparison = compare_models(harvest, options.split, progress)
    if comparison.points < len(harvest.rate):
        reading.remarks.note(
            f"The {len(harvest.rate):,} points were averaged along their strips into "
            f"{comparison.points:,} segments, which is what the models were fitted to."
        )
    returns = best_returns(
        comparison.responses,
        application.candidates(tested),
        price_per_t=price_per_t,
        cost=cost,
        recommended=recommended,
        seed=options.seed,
    )
    outcome = Outcome(application, comparison, returns)
    delivery = _deliver(outcome, reading, reading.field) if reading.field else None

    def draw() -> Mapping[str, Figure]:
        from prescription.trials.plots import plot_trial

        return plot_trial(outcome, delivery)

    return Findings(
        f"{options.input.title()} trial" + (f" in {reading.field.name}" if reading.field else ""),
        f"{reading.source}: {len(harvest.rate):,} points in {harvest.strip.max() + 1} strips",
        outcome.conclusions(),
        outcome.listings(),
        outcome.figures(),
        draw,
        [*reading.remarks.notes, *(delivery.notes if delivery else ())],
        [*reading.remarks.warnings, *outcome.warnings(), *(delivery.warnings if delivery else ())],
        delivery=delivery,
    )


def _prices(application: Application) -> tuple[float, float]:
    options, herbicide = application.options, application.herbicide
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
    raise InputError(
        f"To find the rates that pay best, give {' and '.join(wanted)}. The input's price is for "
        "a kg of nitrogen, or for the label dose on a hectare.",
        missing[0],
    )


def _deliver(outcome: Outcome, reading: HarvestReading, field: Field) -> Delivery:
    """Each block takes its site's best rate, and ground beyond the trial the best uniform one."""
    application, harvest = outcome.application, outcome.harvest
    blocks = application.blocks(field, None if application.options.layout else harvest.heading_deg)
    xy_m = centres_m(blocks)
    site = harvest.site[KDTree(harvest.xy_m).query(xy_m)[1]]
    trial = shapely.multipoints(harvest.xy_m).convex_hull.buffer(0.6 * application.sprayer.boom_m)
    site[~shapely.contains_xy(trial, *xy_m.T)] = -1
    if reading.zones and harvest is reading.harvest:
        areas, labels = reading.zones
        numbers = {name: number for number, name in enumerate(harvest.site_names)}
        site = np.array([*(numbers.get(label, -1) for label in labels), -1])[areas.at(xy_m)]
    rates = np.array([best.rate for best in (*outcome.returns.sites, outcome.returns.uniform)])
    return application.deliver(field.name, field, blocks, rates[site])

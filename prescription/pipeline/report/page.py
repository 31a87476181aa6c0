"""A build's report: the decision first, then the reasons for it."""

from __future__ import annotations

from markupsafe import Markup

from prescription.base.html import render_page
from prescription.base.plots import data_uri
from prescription.pipeline.report import figures, wording
from prescription.pipeline.report.methods import method_section
from prescription.pipeline.report.summary import species_rows
from prescription.pipeline.steps import BuildResult


def report_html(result: BuildResult) -> str:
    """The whole page, which needs no other file. Without economics, it says nothing of profit."""
    profit, units = result.profit, result.job.units
    weeds = result.weeds
    # The section on counts gives its figures in plants, which classes without bounds do not have.
    described = weeds.estimates.values() if weeds.dense or weeds.amount == "density" else ()
    sections = [method_section(estimate, units) for estimate in described]
    return render_page(
        "prescription.pipeline.report",
        "report.html",
        result=result,
        profit=profit,
        say=wording.formatter_of(result),
        verdict=wording.verdict(result),
        tank=wording.tank_instructions(result),
        plan_titles=wording.plan_titles(result),
        plan_rows=wording.plan_rows(result),
        certainty=wording.certainty(result),
        defaults=wording.defaults(result),
        decision_picture=data_uri(figures.decision_figure(result)),
        species=species_rows(result),
        species_pictures=list(map(data_uri, figures.species_figures(result))),
        dose_picture=profit and data_uri(figures.dose_figure(result, profit)),
        outcome_picture=profit and data_uri(figures.outcome_figure(result, profit)),
        # These come from templates of our own, which have escaped the user's text.
        method_sections=list(map(Markup, sections)),
    )

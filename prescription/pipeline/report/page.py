"""A build's report: the decision first, then the evidence for it."""

from __future__ import annotations

from markupsafe import Markup

from prescription.base.html import render_page
from prescription.base.plots import data_uri
from prescription.decision.plans import PLAN_TITLES
from prescription.pipeline.report import figures, wording
from prescription.pipeline.report.summary import species_rows
from prescription.pipeline.steps import BuildResult


def report_html(work: BuildResult) -> str:
    """The whole page, which needs no other file."""
    return render_page(
        "prescription.pipeline.report",
        "report.html",
        work=work,
        say=wording.formatter_of(work),
        verdict=wording.verdict(work),
        tank=wording.tank_instructions(work),
        plan_titles=PLAN_TITLES,
        plan_rows=wording.plan_rows(work),
        certainty=wording.certainty(work),
        defaults=wording.defaults(work),
        decision_picture=data_uri(figures.decision_figure(work)),
        species=species_rows(work),
        species_pictures=list(map(data_uri, figures.species_figures(work))),
        dose_picture=data_uri(figures.dose_figure(work)),
        outcome_picture=data_uri(figures.outcome_figure(work)),
        # These come from templates of our own, which have escaped the user's text.
        evidence_sections=[Markup(section) for section in work.evidence.sections(work.job.units)],
    )

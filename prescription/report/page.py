"""A build's report: the decision first, then the evidence for it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from markupsafe import Markup

from prescription.decision.plans import PLAN_TITLES
from prescription.pages.html import render_page
from prescription.pages.plots import data_uri
from prescription.report import figures, wording

if TYPE_CHECKING:
    from prescription.prescribing import Prescription


def report_html(rx: Prescription) -> str:
    """The whole page, which needs no other file."""
    return render_page(
        "prescription.report",
        "report.html",
        rx=rx,
        say=wording.Speaker.of(rx),
        verdict=wording.verdict(rx),
        tank=wording.tank_instructions(rx),
        plan_titles=PLAN_TITLES,
        plan_rows=wording.plan_rows(rx),
        certainty=wording.certainty(rx),
        defaults=wording.defaults(rx),
        decision_picture=data_uri(figures.decision_figure(rx)),
        dose_picture=data_uri(figures.dose_figure(rx)),
        outcome_picture=data_uri(figures.outcome_figure(rx)),
        # These come from templates of our own, which have escaped the user's text.
        evidence_sections=[Markup(section) for section in rx.evidence.sections(rx.job.units)],
    )

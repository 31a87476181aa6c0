"""A build's report: one page to print, then the evidence."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path

from markupsafe import Markup

from prescription.base.html import render_page
from prescription.base.options import files_of
from prescription.pipeline.report import figures, front_page, wording
from prescription.pipeline.report.gravity import first_sentences, gravest_first, tally
from prescription.pipeline.report.methods import method_section
from prescription.pipeline.report.summary import species_rows
from prescription.pipeline.steps import BuildResult


def report_html(result: BuildResult) -> str:
    """The whole page, which needs no other file. Without economics, it says nothing of profit."""
    profit, units = result.profit, result.job.units
    weeds = result.weeds
    # The section on counts gives its figures in plants, which classes without bounds do not have.
    described = weeds.estimates.items() if weeds.dense or weeds.amount == "density" else ()
    if weeds.dense:  # It registers its section. A build from counts need not wait for it to load.
        from prescription.pipeline.report import drone  # noqa: F401
    sections = [method_section(it, units, name * (len(described) > 1)) for name, it in described]
    say, verdict = wording.formatter_of(result), wording.verdict(result)
    rate_map, legend = figures.rate_map(result)
    return render_page(
        "prescription.pipeline.report",
        "report.html",
        result=result,
        profit=profit,
        say=say,
        verdict=verdict,
        headline=verdict[0],
        reasons=" ".join(
            map(wording.plain, verdict[1 : 5 if result.doses.recipe.example_only else 4])
        ),
        tiles=front_page.tiles(result),
        rate_map=rate_map,
        legend=legend,
        machine=front_page.machine(result, say),
        left_unsprayed=front_page.left_unsprayed(result, legend[-1].area_ha),
        loads=front_page.loads(result),
        warnings=gravest_first(result.warnings),
        tally=tally,
        first_sentences=first_sentences,
        named=partial(_without_folders, files_of(result.job)),
        plain=wording.plain,
        tank=wording.tank_instructions(result),
        plan_titles=wording.plan_titles(result),
        plan_rows=wording.plan_rows(result),
        certainty=wording.certainty(result),
        defaults=wording.defaults(result),
        weed_panels=figures.weed_panels(result),
        species=species_rows(result),
        dose_chart=profit and figures.dose_chart(result, profit),
        outcome_panels=profit and figures.outcome_panels(result, profit),
        # These come from templates of our own, which have escaped the user's text.
        method_sections=list(map(Markup, sections)),
    )


def _without_folders(files: list[Path], text: str) -> str:
    """A report is handed on, so it calls files by name. Namesakes keep what tells them apart."""
    for file in sorted(files, key=lambda file: -len(str(file))):
        namesakes = [it for it in files if it.name == file.name]
        shared = (it for it in file.parents if all(other.is_relative_to(it) for other in namesakes))
        if folder := next(shared, None):
            # The stem also finds its companions, such as the .prj of a shapefile.
            stem = file.parent / file.stem
            short = str(stem.relative_to(folder))
            text = short.join(re.split(rf"(?<![\w/\\]){re.escape(str(stem))}", text))
    return text

"""A whole study, from its settings to its findings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from prescription.agronomy.assumptions import Assumptions
from prescription.agronomy.options import AgronomyOptions
from prescription.base.errors import InputError, errors_in
from prescription.base.messages import Remarks, counted
from prescription.base.parallel import run_all
from prescription.base.progress import Progress, silent
from prescription.base.units import LENGTH
from prescription.decision.doses import rules_for
from prescription.decision.passes import sprayer_of
from prescription.scouting.study.options import StudyOptions
from prescription.scouting.study.report import ScoutingStudy, report
from prescription.scouting.study.results import StudyResults
from prescription.scouting.study.season import Conditions, Season, run_season
from prescription.scouting.study.truth import on_grid, read_source, season_factors

_FEWEST_CELLS = 100
_LOW_PERSISTENCE = 0.4
"""The default may flatter last year's map, so the study is repeated with this."""


def study_scouting(
    options: StudyOptions,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> ScoutingStudy:
    """Try each design on the same simulated fields. The result does not depend on `workers`."""
    with errors_in(options.units):
        return _study(options, workers, scheduler, progress)


def _study(
    options: StudyOptions, workers: int | None, scheduler: str | None, progress: Progress
) -> ScoutingStudy:
    # Mistakes in the settings are refused before the long work starts.
    schemes, remarks = options.schemes, Remarks()
    keys = options.model_fields_set & {*AgronomyOptions.model_fields}
    agronomy = AgronomyOptions(**{key: getattr(options, key) for key in keys})
    # Bare prices and densities are kept as text, and read in these units.
    assumptions = Assumptions.of(agronomy.model_copy(update={"units": options.units}))
    options = rules_for(assumptions.tank, options)
    assumptions = replace(assumptions, carrier_l_ha=options.carrier).for_columns(["weeds"])
    sprayer_of(options)
    source = read_source(options, remarks)
    cells = source.cells
    if cells.sprayable.sum() < _FEWEST_CELLS:
        raise InputError(
            "The field has {sprayable} sprayable cells of {cell:g}, and a study needs {fewest}. "
            "Use a smaller {--cell}, and check any buffers.",
            "cell",
            sprayable=cells.sprayable.sum(),
            cell=LENGTH.of(options.cell),
            fewest=_FEWEST_CELLS,
        )
    economics = assumptions.economics(
        1, lambda path: on_grid(path, None, cells, options, remarks)[cells.inside]
    )
    weeds = source.weeds.with_mean(options.mean) if options.mean else source.weeds
    conditions = Conditions(options, cells, weeds, economics)
    for scheme in schemes:
        conditions.lay_out(scheme, np.random.default_rng(options.seed))

    results = _simulate(conditions, workers, scheduler, progress)
    fainter = None
    if options.earlier and "persistence" not in options.model_fields_set:
        conditions = replace(conditions, weeds=replace(weeds, persistence=_LOW_PERSISTENCE))
        fainter = _simulate(conditions, workers, scheduler, progress)
    return report(results, source.words, assumptions, remarks, fainter)


def _simulate(
    conditions: Conditions, workers: int | None, scheduler: str | None, progress: Progress
) -> StudyResults:
    options = conditions.options
    factors = season_factors(options.fields, options.season_cv)
    tasks = [(conditions, number, float(factor)) for number, factor in enumerate(factors)]
    stage = f"Trying {counted(len(options.schemes), 'design')} on {len(tasks)} fields"
    if options.earlier:
        stage += f" at a persistence of {conditions.weeds.persistence:g}"
    progress(stage, 0, len(tasks))
    seasons: dict[int, Season] = {}
    for number, season in run_all(run_season, tasks, workers=workers, scheduler=scheduler):
        if isinstance(season, Exception):
            raise season
        seasons[number] = season
        progress(stage, len(seasons), len(tasks))
    return StudyResults(conditions, [seasons[number] for number in sorted(seasons)])

"""A first job file for a survey."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from prescription.drone.recognising import is_dense
from prescription.job.file import comment, job_text
from prescription.job.schema import Job
from prescription.options import setting_of
from prescription.survey.discovery import Discovery, examine, find_neighbours


def starter_job(job: Job, survey: Path, target: Path) -> tuple[str, Discovery]:
    """The text of a job file to be kept at `target`, and the findings that went into it."""
    findings = _of_drone_map(survey, job) if is_dense(survey, job) else examine(survey, job, job)
    lines = comment(f"A weedrx job for {survey.name}.")
    for title, items in (
        (
            "To settle before building (a flag --a-b is the key a_b below):",
            [f"{key}: {why}" for key, why in findings.questions.items()],
        ),
        ("To check:", findings.warnings),
        ("What was found:", findings.notes),
    ):
        if items:
            lines += ["#", f"# {title}"]
            lines += [line for item in items for line in comment(f"- {item}")]
    heading = (
        "A key behind a # shows its default; remove the # to change it. Set at least the crop, the "
        f"prices and the sprayer. Then: weedrx build --job {target.name} --out DIR"
    )
    settings = job_text(job.model_copy(update=findings.settings), target.parent, heading=heading)
    # TOML forbids control characters even in comments.
    preamble = re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", " ", "\n".join(lines))
    return f"{preamble}\n#\n{settings}", findings


def _of_drone_map(survey: Path, job: Job) -> Discovery:
    findings = find_neighbours(survey, job)
    if job.band_means or job.detections:
        return findings
    choices = ", ".join(setting_of(type(job), "band_means").choices)
    question = f"{survey} is a raster. Say what its pixels hold: {choices}."
    return replace(findings, questions={**findings.questions, "band_means": question})

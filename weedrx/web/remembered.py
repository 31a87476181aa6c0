"""The sprayers, products and units of earlier jobs, to use again."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from pydantic import BaseModel

from prescription.base.errors import InputError
from prescription.base.options import files_of
from prescription.base.units import UnitSystem
from prescription.pipeline.conversion import AnyJob
from weedrx.web import form
from weedrx.web.workspace import DEMO, Workspace

_SPRAYER = ("sprayer", "boom", "sections", "speed", "turn_down", "settle", "tank_size", "terminal")
_PRODUCT = (
    *("product_name", "product_rate", "product_price", "control", "caution"),
    *("herbicide", "herbicide_cost", "carrier", "min_carrier"),
)
_MOST_JOBS = 30

Settings = dict[str, str | list[str] | None]


class Remembered(BaseModel):
    """Sets of settings, the latest first. Each can be sent as a change of settings."""

    sprayers: list[Settings]
    products: list[Settings]


def remembered(workspace: Workspace, units: UnitSystem) -> Remembered:
    """What the latest jobs in these units used. A bare price means another thing in others."""
    jobs = [job for job in islice(_jobs(workspace), _MOST_JOBS) if job.units == units]
    sprayers = (_typed(job, _SPRAYER) for job in jobs if job.boom)
    products = (_typed(job, _PRODUCT) for job in jobs if job.product_name and job.product_rate)
    return Remembered(sprayers=_distinct(sprayers), products=_distinct(products))


def like_last(workspace: Workspace) -> AnyJob:
    """A job with the last one's units and sprayer, that sprays wherever there are weeds.

    The product is never carried over: it must be chosen for each field.
    """
    last = next(_jobs(workspace), AnyJob())
    keys = last.model_fields_set & {"units", "currency", *_SPRAYER}
    kept = {key: getattr(last, key) for key in keys if not files_of(last, key)}
    return AnyJob(**kept, spray_above="any")


def _jobs(workspace: Workspace) -> Iterator[AnyJob]:
    for name in workspace.names():
        with suppress(InputError):
            if name != DEMO and (folder := workspace.find(name)):
                yield folder.load()


def _typed(job: AnyJob, keys: tuple[str, ...]) -> Settings:
    given: Settings = {**form.texts_of(job), **form.lists_of(job)}
    if len(job.terminals) > 1 and "terminal" in given:
        given["terminal"] = list(job.terminals)
    return {key: given.get(key) for key in keys}


def _distinct(found: Iterator[Settings]) -> list[Settings]:
    return list({str(settings): settings for settings in found}.values())

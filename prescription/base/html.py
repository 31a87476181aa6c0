"""Rendering a page that needs no other file and no network."""

from __future__ import annotations

from functools import cache
from importlib.metadata import version
from typing import Any

import jinja2

from prescription.base import units


@cache
def _environment(package: str) -> jinja2.Environment:
    loaders = [jinja2.PackageLoader(package), jinja2.PackageLoader("prescription.base")]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # A template is rendered about once, so quick compiling counts most.
    )
    environment.globals.update(version=version("weedrx"), measures=units)
    environment.filters["number"] = format
    return environment


def render_page(package: str, template: str, /, **context: Any) -> str:
    """Render `template` from the `templates` folder of `package`, escaping every value.

    The template extends "page.html" and fills the blocks `title`, `subtitle` and `body`. The
    filter `number` is Python's `format`, and `measures` is `prescription.base.units`.
    """
    return _environment(package).get_template(template).render(context)

"""The equations of the crop-weed-herbicide model. All of them broadcast."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from prescription.agronomy.catalogue import Competition, Response
from prescription.base.arrays import Floats

LABEL_SLOPE = 2.0
"""The slope assumed below a label's rate. Of 18 published curves, 14 are flatter, and so promise
more of a lower dose."""

SLOPE_RANGE = (1.0, 4.0)
"""Slopes between which most published curves lie."""


def surviving_share(dose: ArrayLike, response: Response, ed50: ArrayLike | None = None) -> Floats:
    """Share of weeds that survive a dose (Faechner 2003, eq. 2.27).

        lower + (upper - lower) / (1 + (dose / ed50) ** slope)

    The thesis calls this control, but it is survival. Unsprayed weeds all survive, so that an
    upper limit below 1 never credits an untreated cell with control.

    Args:
        dose: [share of the label dose], not negative.
        response: The curve's parameters.
        ed50: [share of the label dose]; by default the response's own.
    """
    dose = np.asarray(dose)
    relative = dose / (response.ed50 if ed50 is None else np.asarray(ed50))
    curve = response.lower + (response.upper - response.lower) / (1 + relative**response.slope)
    return np.where(dose > 0, curve, 1.0)


def response_from_label(control: float, slope: float = LABEL_SLOPE) -> Response:
    """The log-logistic curve that kills the share `control` of the weeds at the label dose.

        ed50 = ((1 - control) / control) ** (1 / slope)

    At the label dose and at none, the slope makes no difference.
    """
    if not control:
        return Response(ed50=1, slope=slope, lower=1)
    return Response(ed50=((1 - control) / control) ** (1 / slope), slope=slope)


def initial_loss_pct(
    competition: Competition, crop_density_m2: ArrayLike, emergence_days: ArrayLike
) -> Floats:
    """Yield lost to the first weed per m², Cousens' I [per cent per plant/m²].

        initial_pct / (exp(emergence_per_day * t) + crop_per_plant * c)

    With `yield_loss_pct` this is O'Donovan's equation (Faechner 2003, eq. 2.25 and 2.26). With
    both coefficients 0 it is `initial_pct` itself.

    Args:
        competition: The coefficients of a weed in a crop.
        crop_density_m2: c [plants/m²].
        emergence_days: t [days by which the crop emerged before the weed].
    """
    head_start = np.exp(competition.emergence_per_day * np.asarray(emergence_days))
    stand = competition.crop_per_plant * np.asarray(crop_density_m2)
    return competition.initial_pct / (head_start + stand)


def saved_pct(linear_pct: ArrayLike, survival: ArrayLike, ceiling_pct: float) -> Floats:
    """Yield that spraying one species saves [per cent], held at its peak for denser weeds.

        loss(x) - loss(s * x),  with x = min(I * d, A / sqrt(s))

    Past the peak, the survivors alone take so much that spraying saves less and less. Holding the
    peak keeps that from ever being a reason not to spray.

    Args:
        linear_pct: I * d before spraying [per cent].
        survival: s, the share that survives.
        ceiling_pct: A [per cent].
    """
    survival = np.maximum(survival, 1e-12)
    before = np.minimum(linear_pct, ceiling_pct / np.sqrt(survival))
    after = before * survival
    return yield_loss_pct([before], [ceiling_pct]) - yield_loss_pct([after], [ceiling_pct])


def break_even_loss_pct(cost_pct: float, survival: float, ceiling_pct: float) -> float:
    """The least I * d [per cent] at which `saved_pct` reaches `cost_pct`, or infinity."""
    half = (1 - survival - cost_pct * (1 + survival) / ceiling_pct) / 2
    discriminant = half**2 - survival * (cost_pct / ceiling_pct) ** 2
    return cost_pct / (half + math.sqrt(discriminant)) if half > 0 <= discriminant else math.inf


def yield_loss_pct(linear_pct: Sequence[Floats], ceiling_pct: Sequence[float]) -> Floats:
    """Yield lost to all species together [per cent].

        sum(I * d) / (1 + sum(I * d / A))

    For one species this is Cousens' hyperbola. Several species crowd one another as plants of one
    species do, so that splitting a species in two changes nothing.

    Args:
        linear_pct: I * d of each species: its loss if weeds did not crowd [per cent].
        ceiling_pct: A of each species: its loss at endless density [per cent], at most 100.
    """
    shares = (loss / ceiling for loss, ceiling in zip(linear_pct, ceiling_pct, strict=True))
    return reduce(np.add, linear_pct) / (1 + reduce(np.add, shares))

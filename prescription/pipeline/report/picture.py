"""The part of a report that shows the weeds found in a picture, so that they can be checked."""

from __future__ import annotations

import base64
import io
from itertools import groupby

import numpy as np
from PIL import Image
from scipy import ndimage

from prescription.base.formatting import Formatter
from prescription.base.html import render_page
from prescription.base.units import UnitSystem
from prescription.imagery.detection.judging import UNSEEN, WEED
from prescription.imagery.detection.mosaic import Detection
from prescription.imagery.detection.review import NOZZLE_M, Crop

_OUTLINE = (255, 0, 200)
_UNSEEN = (159, 180, 199)
_SHOWN_PIXELS = 400


def picture_section(detection: Detection, margin_m: float, units: UnitSystem) -> str:
    """An HTML fragment: the method, crops with the weeds outlined, and the table of settings."""
    review = detection.review
    assert review is not None
    by_margin = sorted(review.outcomes, key=lambda outcome: outcome.margin_m)
    return render_page(
        "prescription.pipeline.report",
        "picture.html",
        detection=detection,
        say=Formatter(units, ""),
        crops=[
            (kind, [(crop, _data_uri(crop)) for crop in crops])
            for kind, crops in groupby(review.crops, lambda crop: crop.kind)
        ],
        rows=[list(row) for _, row in groupby(by_margin, lambda outcome: outcome.margin_m)],
        margin_m=round(margin_m, 3),
        nozzle_m=NOZZLE_M,
    )


def _data_uri(crop: Crop) -> str:
    """The crop as a JPEG, with a line round each weed that leaves the weed itself in view."""
    scale = max(round(_SHOWN_PIXELS / max(crop.classes.shape)), 1)
    image, classes = (it.repeat(scale, 0).repeat(scale, 1) for it in (crop.image, crop.classes))
    image[classes == UNSEEN] = image[classes == UNSEEN] // 2 + np.array(_UNSEEN, np.uint8) // 2
    near = ndimage.binary_dilation(classes == WEED, iterations=2)
    image[ndimage.binary_dilation(near, iterations=2) & ~near] = _OUTLINE
    buffer = io.BytesIO()
    Image.fromarray(image).save(buffer, "JPEG", quality=80, subsampling=0)
    return "data:image/jpeg;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")

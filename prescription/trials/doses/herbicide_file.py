"""A fitted dose response as a herbicide file for `weedrx build`."""

from __future__ import annotations

from typing import Any

import tomlkit

from prescription.agronomy.catalogue import ANY_WEED, Herbicide, Response, Weed
from prescription.errors import InputError
from prescription.options import flag_of
from prescription.presets import preset_names
from prescription.trials.doses.curve import DoseCurve, start_and_end
from prescription.trials.doses.options import HerbicideFileOptions
from prescription.trials.doses.search import STEEPEST

_KEY_OF_FLAG = {
    "active": "active_g_ha",
    "strength": "strength_g_l",
    "herbicide_cost": "cost_per_ha",
}
_HEADING = """\
# Written by weedrx dose-fit, for: weedrx build --herbicide FILE
# ed50 is a share of the label dose; lower and upper are shares of the untreated weed.
# ed50_sd is the error of this one trial. Between fields and years the spread is larger.
"""


def response_of(curve: DoseCurve, label_dose: float, none_left: float = 0.0) -> Response:
    """The share of the untreated weed that survives each share of the label dose.

    Dividing by the untreated response is Abbott's (1925) correction: plants that die anyway are
    no credit to the herbicide. `none_left` is the response when no weed is left.
    """
    ed50 = curve.ed50
    untreated, limit = (end - none_left for end in start_and_end(curve))
    if not (untreated and 0 <= limit / untreated < 1):
        raise InputError("The curve does not fall from some weed towards none.", "response")
    values = {
        "ed50": ed50.value / label_dose,
        "ed50_sd": (ed50.standard_error or 0.0) / label_dose,
        "slope": min(curve.slope.value, STEEPEST),
        "lower": abs(limit / untreated),
        "upper": 1.0,
    }
    if values["ed50_sd"] > values["ed50"]:
        raise InputError(
            "The ED50's standard error exceeds the ED50, which is too vague for a herbicide file. "
            "Test more doses where the response changes, or fix a limit with --lower or --upper.",
            "label_dose",
        )
    return Response(**{key: float(f"{value:.5g}") for key, value in values.items()})


def herbicide_text(response: Response, options: HerbicideFileOptions, source: str) -> str:
    """The file. A known herbicide supplies what the options leave out, and its other weeds."""
    name, weed = options.herbicide or "herbicide", options.weed
    if weed and weed.lower().endswith(".toml"):
        weed = Weed.load(weed).name
    values: dict[str, Any] = {"name": name, "source": source, "response": {}}
    if name.lower().endswith(".toml") or name.lower() in preset_names("herbicide"):
        base = Herbicide.load(name)
        # Beside a curve for any weed, an old one for a named weed would win.
        others = _other_weeds(base, weed) if weed else {}
        source += f". The rest is from {base.name}" + (f": {base.source}" if base.source else "")
        values = base.model_dump() | {"source": source, "response": others}
    given = {key: getattr(options, flag) for flag, key in _KEY_OF_FLAG.items()}
    values |= {key: value for key, value in given.items() if value is not None}
    if missing := [flag for flag, key in _KEY_OF_FLAG.items() if key not in values]:
        raise InputError(
            f"The herbicide file also needs {', '.join(map(flag_of, missing))}. Or name a preset "
            f"or file with --herbicide: the presets are {', '.join(preset_names('herbicide'))}.",
            missing[0],
        )
    values["response"][weed or ANY_WEED] = response
    fields = Herbicide(**values).model_dump(mode="json")
    return _HEADING + tomlkit.dumps({key: it for key, it in fields.items() if it not in ("", [])})


def _other_weeds(base: Herbicide, name: str) -> dict[str, Response]:
    replaced = base.response_of(Weed(name=name, loss={}))
    return {key: it for key, it in base.response.items() if it is not replaced or key == ANY_WEED}

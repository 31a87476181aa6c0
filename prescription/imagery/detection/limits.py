"""Telling the user what was found in a picture, and what the picture cannot show."""

from __future__ import annotations

from prescription.base.messages import Message, Remarks, listing
from prescription.base.units import LENGTH, SMALL_AREA
from prescription.imagery.detection.examples import Validation
from prescription.imagery.detection.finding import RELIABLE_PIXELS, Findings
from prescription.imagery.detection.options import DetectionOptions

LIKELY_ERROR_M = 1.0
"""How far a mosaic lies off its place without RTK or ground control: 1 to 5 m, by repute."""

_SEEDLING_CM2 = 25.0
_COVER_OF_A_CROP = 0.1
_NOTABLE_SHARE = 0.01
_ENOUGH_OF_A_KIND = 8
_GOOD_AUC = 0.8


def tell_of_findings(
    source: str, found: Findings, options: DetectionOptions, remarks: Remarks
) -> None:
    """Add the notes and warnings that go with a detection."""
    if found.method != "colours":
        _tell_of_pixels(source, found, options, remarks)
        _tell_of_light(source, found, remarks)
    if found.is_canopy:
        remarks.warn(
            "Next to no soil shows in {source}. Greenness and rows cannot find weeds in a closed "
            "crop. {--detect examples} may, but that has not been tried on a real field.",
            source=source,
        )
    elif found.method == "green" and found.weed_cover > _COVER_OF_A_CROP:
        remarks.warn(
            "Plants cover {cover:.0%} of the ground, and {--detect green} takes them all for "
            "weeds. If a crop is up, use {--detect rows} or {--detect examples}.",
            cover=found.weed_cover,
        )
    if found.method == "rows" or found.row_spacing_m:
        _tell_of_rows(found, options, remarks)
    if found.validation:
        _tell_of_examples(found.validation, remarks)
    if not found.weed_m2:
        remarks.warn("No weed was found in {source}.", source=source)


def tell_of_position(margin_m: float, error_m: float, is_moved: bool, remarks: Remarks) -> None:
    """Warn of a margin that is less than the picture's likely error. 0 means none was stated."""
    margin = LENGTH.of(margin_m)
    if margin_m < error_m:
        remarks.warn(
            "The {--margin} of {margin:.2g} is less than the {--position-error} of {error:.2g}, so "
            "many spots will miss their weeds. Widen the margin.",
            margin=margin,
            error=LENGTH.of(error_m),
        )
    elif not error_m and margin_m < LIKELY_ERROR_M:
        cause = (
            "Moving a picture does not undo its stretch, or the receiver's drift"
            if is_moved
            else Message(
                "Without RTK or ground control a picture is often {low:.0f} to {high:.0f} out, "
                "which {--known-point} can lessen",
                low=LENGTH.of(LIKELY_ERROR_M),
                high=LENGTH.of(5),
            )
        )
        remarks.warn(
            "The {--margin} of {margin:.2g} is less than the likely error of position, so spots "
            "may miss their weeds. {cause}. If you know the error, give {--position-error}.",
            margin=margin,
            cause=cause,
        )


def _tell_of_pixels(
    source: str, found: Findings, options: DetectionOptions, remarks: Remarks
) -> None:
    pixel_cm = 100 * found.pixel_m
    shown_cm2 = RELIABLE_PIXELS * pixel_cm**2
    wanted_cm2 = _SEEDLING_CM2 if options.min_size is None else options.min_size
    if shown_cm2 > 1.02 * wanted_cm2 > 0:
        remarks.warn(
            "The pixels of {source} are {pixel:.3g} cm wide, too coarse for weeds of {wanted:g} "
            "cm²: those under about {shown:,.0f} cm² are mostly missed. To see them, fly lower, or "
            "export pixels of {needed:.3g} cm or less.",
            source=source,
            pixel=pixel_cm,
            wanted=wanted_cm2,
            shown=max(shown_cm2, 1),
            needed=(wanted_cm2 / RELIABLE_PIXELS) ** 0.5,
        )
    if found.is_smeared and 4 * shown_cm2 > _SEEDLING_CM2:
        remarks.warn(
            "{source} is compressed as JPEG, which smears colours. Weeds under about {size:,.0f} "
            "cm² may be missed, and smears of the crop taken for weeds. Export it with Deflate or "
            "LZW compression if you can.",
            source=source,
            size=4 * shown_cm2,
        )
    remarks.note(
        "Plants were found from {bands}. Those under {size:.3g} cm² were left out; {--min-size} "
        "changes that.",
        bands=f"the bands {listing(found.bands)}" if len(found.bands) > 1 else "its one band",
        size=found.min_size_cm2,
    )


def _tell_of_light(source: str, found: Findings, remarks: Remarks) -> None:
    if found.is_dark:
        remarks.warn(
            "{source} is so dark that faint plants cannot be told from noise. Look at the result "
            "closely, or fly again in better light.",
            source=source,
        )
    if found.dim_m2 > _NOTABLE_SHARE * (found.seen_m2 + found.dim_m2):
        remarks.warn(
            "{area:,.0f} of {source} is too dark or too bright to show a colour. That ground "
            "counts as unseen, and not as clean.",
            area=SMALL_AREA.of(found.dim_m2),
            source=source,
        )


def _tell_of_rows(found: Findings, options: DetectionOptions, remarks: Remarks) -> None:
    if found.row_spacing_m is None:
        remarks.warn(
            "No crop rows were found{spacing}, so all green was taken for weeds. Rows show only "
            "while there is soil between them, and three pixels or more from one to the next.",
            spacing=Message(" at that {--row-spacing}") if options.row_spacing else "",
        )
        return
    remarks.note("The crop rows are {spacing:.2f} apart.", spacing=LENGTH.of(found.row_spacing_m))
    remarks.warn(
        "Weeds that stand in a crop row are taken for crop and missed. They get spray only where "
        "another weed is near."
    )
    if found.crop_reach > 0.4:
        remarks.warn(
            "The crop's leaves nearly meet between the rows, so most weeds are hidden or touch the "
            "crop. Expect many to be missed; an earlier flight would show them."
        )
    if found.rowless_m2 > _NOTABLE_SHARE * found.green_m2 and found.method == "rows":
        remarks.warn(
            "{share:.0%} of the green stands where no rows show, as in gaps, on verges or in thick "
            "weeds. All of it was taken for weeds.",
            share=found.rowless_m2 / found.green_m2,
        )


def _tell_of_examples(check: Validation, remarks: Remarks) -> None:
    total = check.weedy + check.clean
    text = Message(
        "Each example was left out in turn and predicted from the others: {right} of {total} came "
        "out right, with an AUC of {auc:.2f} (1 is perfect, and 0.5 is chance).",
        right=total - len(check.wrong),
        total=total,
        auc=check.auc,
    )
    if check.wrong:
        text += Message(" The wrong ones are numbers {wrong}.", wrong=listing(check.wrong, 12))
    if check.auc < _GOOD_AUC:
        remarks.warn(text + " That is too poor to spray by. Check the examples, and mark more.")
    else:
        remarks.note(text)
    if min(check.weedy, check.clean) < _ENOUGH_OF_A_KIND:
        remarks.warn(
            "{weedy} weedy and {clean} clean examples are few. Mark ten of each, far apart.",
            weedy=check.weedy,
            clean=check.clean,
        )

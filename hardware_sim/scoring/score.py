"""The painted ground against the map."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
import shapely

from hardware_sim.edges import Changes
from hardware_sim.painting import Canvas
from prescription.arrays import Bools, Floats
from prescription.field import M2_PER_HA
from prescription.taskmap import TaskMap

TOLERANCE = 0.1
CAUSES = {
    "route_gap": "Has a rate, but never under the boom",
    "skipped": "Under the boom, but not sprayed",
    "too_little": "Over 10% too little",
    "too_much": "Over 10% too much",
    "sprayed_twice": "Sprayed twice",
    "needless": "Sprayed where the rate is 0",
}
KEEP_OUT = {
    "outside": "Over the outer boundary",
    "holes": "In holes",
    "no_spray": "In no-spray zones and buffers",
}

_POINTS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Score:
    """How well a map was followed.

    Attributes:
        area_m2: All sprayable ground, whatever its rate.
        covered_m2: The part of it that the boom passed over.
        target_m2: The part of it whose rate is above 0.
        off_rate_m2: The part of it not within 10% of its rate, for each of `CAUSES`. Where the
            rate is 0, any spray at all is off rate.
        keep_out_m2: Keep-out ground that got any spray, for each of `KEEP_OUT`.
        prescribed_l: What the map asks for.
        applied_l: What left the nozzles.
        rate_changes: How many changes of a tenth or more the sections met on fresh ground.
        rate_changes_made: How many of them were half done near their edge.
        median_change_m: From an edge to where its change was half done; None if most were not.
    """

    area_m2: float
    covered_m2: float
    target_m2: float
    off_rate_m2: dict[str, float]
    keep_out_m2: dict[str, float]
    prescribed_l: float
    applied_l: float
    rate_changes: int
    rate_changes_made: int
    median_change_m: float | None

    @property
    def share_within_10pct(self) -> float:
        """Of all sprayable ground. The route's gaps count against it."""
        return _share_without(sum(self.off_rate_m2.values()), self.area_m2)

    @property
    def share_of_covered_within_10pct(self) -> float:
        """Of the ground that the boom passed over: the machine's own score."""
        off_m2 = sum(self.off_rate_m2.values()) - self.off_rate_m2["route_gap"]
        return _share_without(off_m2, self.covered_m2)

    @property
    def share_of_target_within_10pct(self) -> float:
        """Of the ground whose rate is above 0."""
        off_m2 = sum(self.off_rate_m2.values()) - self.off_rate_m2["needless"]
        return _share_without(off_m2, self.target_m2)

    @property
    def keep_out_sprayed_m2(self) -> float:
        """All keep-out ground that got any spray."""
        return sum(self.keep_out_m2.values())

    @property
    def misapplied_m2(self) -> float:
        """Ground off its rate for any cause, and sprayed keep-out ground."""
        return sum(self.off_rate_m2.values()) + self.keep_out_sprayed_m2

    @property
    def volume_error(self) -> float | None:
        """Applied over prescribed, less 1; None if nothing is prescribed."""
        return self.applied_l / self.prescribed_l - 1 if self.prescribed_l else None


def prescribed_on(canvas: Canvas, taskmap: TaskMap) -> Floats:
    """The map's rate at each sample point, and NaN on keep-out ground."""
    prescribed = np.full(canvas.shape, np.nan, np.float32)
    rows, columns = canvas.shape
    band = max(_POINTS_AT_ONCE // columns, 1)
    for first in range(0, rows, band):
        band_rows = np.arange(first, min(first + band, rows))
        x_m, y_m = canvas.points(band_rows[:, None], np.arange(columns))
        sprayable = taskmap.field.may_spray(x_m, y_m)
        piece = taskmap.layout.locate(x_m[sprayable], y_m[sprayable])
        prescribed[first : first + band][sprayable] = np.where(piece < 0, 0, taskmap.rates[piece])
    return prescribed


def score(
    canvas: Canvas, prescribed: Floats, taskmap: TaskMap, applied_l: float, changes: Changes
) -> Score:
    """Compare what each point got with `prescribed_on` the same ground."""
    applied, cell_m2 = canvas.applied_l_ha, canvas.cell_m**2

    def area_m2(points: Bools) -> float:
        return int(np.count_nonzero(points)) * cell_m2

    sprayable, wanted = np.isfinite(prescribed), prescribed > 0
    covered, sprayed = np.isfinite(canvas.first_pass_s), applied > 0
    too_much = wanted & (applied > (1 + TOLERANCE) * prescribed)
    off_rate_m2 = {
        "route_gap": area_m2(wanted & ~covered),
        "skipped": area_m2(wanted & covered & ~sprayed),
        "too_little": area_m2(sprayed & (applied < (1 - TOLERANCE) * prescribed)),
        "too_much": area_m2(too_much & (canvas.doses < 2)),
        "sprayed_twice": area_m2(too_much & (canvas.doses >= 2)),
        "needless": area_m2(sprayed & (prescribed == 0)),
    }
    x_m, y_m = canvas.points(*np.nonzero(sprayed & ~sprayable))
    inside = [
        shapely.intersects_xy(s, x_m, y_m) for s in (taskmap.field.holes, taskmap.field.no_spray)
    ]
    trespasses = Counter(np.select(inside, ["holes", "no_spray"], "outside").tolist())
    return Score(
        area_m2(sprayable),
        area_m2(sprayable & covered),
        area_m2(wanted),
        off_rate_m2,
        {kind: trespasses[kind] * cell_m2 for kind in KEEP_OUT},
        float(prescribed.sum(where=wanted, dtype=np.float64)) * cell_m2 / M2_PER_HA,
        applied_l,
        changes.count,
        changes.made,
        changes.median_m,
    )


def _share_without(part_m2: float, whole_m2: float) -> float:
    return max(1 - part_m2 / whole_m2, 0.0) if whole_m2 else float(part_m2 == 0)

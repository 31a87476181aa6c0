"""The rows of a file of yields, while they are being sifted."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from prescription.arrays import Bools, Floats, Ints
from prescription.frame import LocalFrame
from prescription.places import placing
from prescription.places.hints import FileHints
from prescription.places.shapes import read_areas
from prescription.tables.table import Table
from prescription.taskmap import Zones
from prescription.trials import rows
from prescription.trials.strips import geometry
from prescription.trials.strips.options import TrialOptions


@dataclass(frozen=True, eq=False)
class Areas:
    """A user's polygons, in the trial's metres, with their attributes."""

    zones: Zones
    table: Table

    def at(self, xy_m: Floats) -> Ints:
        """The row under each point, or -1."""
        return self.zones.locate(xy_m[:, 0], xy_m[:, 1])


class YieldRows:
    """The rows still in use, with what is known of each.

    Attributes:
        frame: That of `xy_m`, once the points have a place on the globe.
    """

    def __init__(self, table: Table, xy_m: Floats, options: TrialOptions) -> None:
        self.table, self.xy_m, self.options = table, xy_m, options
        self.frame: LocalFrame | None = None
        self.columns: dict[str, np.ndarray] = {}

    @property
    def strip(self) -> Ints:
        """Each row's strip, numbered from 0 without gaps."""
        return np.unique(self.columns["strip"], return_inverse=True)[1]

    def track_m(self) -> tuple[Floats, Floats]:
        """Each row's place across and along the strips."""
        return geometry.track_m(self.xy_m, geometry.heading_of(self.xy_m, self.strip))

    def keep(self, chosen: Bools) -> None:
        """Go on with these rows alone."""
        self.table, self.xy_m = self.table.take(chosen), self.xy_m[chosen]
        self.columns = {name: column[chosen] for name, column in self.columns.items()}

    def drop(self, unusable: Bools, reason: str) -> None:
        """Go on without these rows, and warn of that."""
        self.keep(rows.kept_rows(self.table, unusable, reason))

    def read_areas(self, path: Path, setting: str) -> Areas:
        """A file of polygons, in the same metres as the points."""
        if self.frame is None:
            raise placing.unplaced(self.table.source, self.xy_m)
        layer = read_areas(
            path, setting, self.frame, FileHints.of(self.options), self.table.remarks
        )
        assert layer.shapes is not None
        return Areas(Zones(layer.shapes), layer.table)

"""What a nested survey shows at each scale."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from geostats.nested import Components, Nesting
from geostats.nested_correlation import ScaleCorrelation
from prescription.arrays import Floats
from prescription.trials.findings import rounded


@dataclass(frozen=True, eq=False)
class Pairing:
    """The value against one soil property."""

    pearson: float
    scales: tuple[ScaleCorrelation, ...]


@dataclass(frozen=True, eq=False)
class Scales:
    """A nested survey's result. Every sequence runs coarse to fine, with the residual last."""

    quantity: str
    names: Sequence[str]
    distances_m: Floats | None
    nesting: Nesting
    components: Components
    soil: Mapping[str, Pairing]

    @property
    def shares(self) -> Floats:
        """Each scale's share of the variance, with negative components as 0."""
        return np.maximum(self.components.variances, 0) / self.components.accumulated[0]

    def label(self, scale: int) -> str:
        """A scale's name, with its distance if that is known."""
        if self.distances_m is None:
            return self.names[scale]
        more = "" if scale else " and more"
        return f"{self.names[scale]} ({rounded(self.distances_m[scale])} m{more})"

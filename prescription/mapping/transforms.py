"""Transform a variable for kriging, and back-transform the estimates to its own units."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from geostats import NormalScores, Prediction, declustering_weights
from prescription.base.arrays import Floats
from prescription.base.errors import InputError


class Scale:
    """The variable's own units."""

    def label(self, name: str) -> str:
        """What a variable is called on this scale."""
        return name

    def forward(self, values: Floats) -> Floats:
        """Values on this scale."""
        return values

    def threshold(self, value: float) -> float:
        """The level on this scale that is exceeded just when `value` is."""
        return value

    def completed(self, kriged: Prediction, usual_variance: float) -> Prediction:
        """A prediction with any variance that `forward` lost, given the usual kriging variance."""
        return kriged

    def back(self, kriged: Prediction) -> Prediction:
        """Mean and variance in the variable's own units, of a normal variable on this scale."""
        return kriged

    def chance_above(self, kriged: Prediction, value: float) -> Floats:
        """The chance that the variable exceeds a value in its own units."""
        level = self.threshold(value)
        if math.isinf(level):
            return np.full(kriged.estimate.shape, float(level < 0))
        return kriged.chance_above(level)


@dataclass(frozen=True)
class LogScale(Scale):
    """y = ln(z + shift). Back: mean exp(m + v / 2) - shift, variance exp(2 m + v) (exp(v) - 1)."""

    shift: float

    def label(self, name: str) -> str:  # noqa: D102
        return f"ln({name} + {self.shift:g})" if self.shift else f"ln({name})"

    def forward(self, values: Floats) -> Floats:  # noqa: D102
        return np.log(values + self.shift)

    def threshold(self, value: float) -> float:  # noqa: D102
        return math.log(value + self.shift) if value >= 0 and value + self.shift else -math.inf

    def back(self, kriged: Prediction) -> Prediction:  # noqa: D102
        if (kriged.estimate + kriged.variance).max() > 40:
            raise InputError(
                "The estimates overflow on the way back from logarithms. With {--transform log}, "
                "{--model} and {--mean} must be those of the logarithms, and the points near the "
                "survey.",
                "transform",
            )
        mean = np.exp(kriged.estimate + kriged.variance / 2)
        return Prediction(np.maximum(mean - self.shift, 0), mean**2 * np.expm1(kriged.variance))


class RootScale(Scale):
    """y = sqrt(z). Back: mean m^2 + v, variance 4 m^2 v + 2 v^2."""

    def label(self, name: str) -> str:  # noqa: D102
        return f"sqrt({name})"

    def forward(self, values: Floats) -> Floats:  # noqa: D102
        return np.sqrt(values)

    def threshold(self, value: float) -> float:  # noqa: D102
        return math.sqrt(value) if value >= 0 else -math.inf

    def back(self, kriged: Prediction) -> Prediction:  # noqa: D102
        square, variance = kriged.estimate**2, kriged.variance
        return Prediction(square + variance, 4 * square * variance + 2 * variance**2)


@dataclass(frozen=True)
class ScoreScale(Scale):
    """Declustered normal scores.

    Tied values share one score, so the scores of counts lack `lost_variance` of a standard normal
    variable. It is restored to the kriging variance, or mostly zeros would come back too low.
    """

    scores: NormalScores
    lost_variance: float

    def label(self, name: str) -> str:  # noqa: D102
        return f"normal scores of {name}"

    def forward(self, values: Floats) -> Floats:  # noqa: D102
        return self.scores.scores(values)

    def threshold(self, value: float) -> float:  # noqa: D102
        edges = np.concatenate([[-np.inf], self.scores.edges, [np.inf]])
        return float(edges[np.searchsorted(self.scores.distinct, value, "right")])

    def back(self, kriged: Prediction) -> Prediction:  # noqa: D102
        mean, variance = self.scores.moments(kriged.estimate, kriged.variance)
        return Prediction(np.clip(mean, *self.scores.distinct[[0, -1]]), variance)

    def completed(self, kriged: Prediction, usual_variance: float) -> Prediction:  # noqa: D102
        widening = 1 + self.lost_variance / usual_variance
        return replace(kriged, variance=kriged.variance * widening)


def scale_of(transform: str, xy_m: Floats, values: Floats) -> Scale:
    """The scale that `--transform` names. For "log" and "sqrt", no value may be negative."""
    if transform == "none" or np.ptp(values) == 0:
        return Scale()
    if transform == "sqrt":
        return RootScale()
    if transform == "log":
        return LogScale(0.0 if values.min() > 0 else float(values[values > 0].min()) / 2)
    weights = declustering_weights(xy_m)
    scores = NormalScores.fit(values, weights)
    return ScoreScale(scores, 1 - float(np.average(scores.scores(values) ** 2, weights=weights)))

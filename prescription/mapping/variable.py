"""Read one column of a survey as samples for kriging."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geostats import Samples
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.messages import quoted
from prescription.files.fields.hull import are_strays
from prescription.files.positions.points import (
    Points,
    measured_columns,
    numbers_of,
    read_points,
)
from prescription.mapping.options import VariableOptions
from prescription.mapping.transforms import LogScale, Scale, scale_of
from prescription.survey.columns import value_column

MAX_SAMPLES = 500_000


@dataclass(frozen=True, eq=False)
class Variable:
    """A column's `values` in its own units, and as `samples` on the scale for kriging."""

    name: str
    points: Points
    values: Floats
    scale: Scale
    samples: Samples
    drift_names: tuple[str, ...]

    @property
    def label(self) -> str:
        """What the samples are called on their scale."""
        return self.scale.label(self.name)


def read_variable(path: Path | str, options: VariableOptions) -> Variable:
    """Read a survey's column. Rows with a blank in any column that is needed are left out."""
    points = read_points(path, options)
    if len(points.table) > MAX_SAMPLES:
        raise InputError(
            "{source} has {count:,} points, and the limit is {limit:,}. Thin it, or map one field "
            "at a time.",
            source=points.table.source,
            count=len(points.table),
            limit=MAX_SAMPLES,
        )
    # A regional survey has many points far from its middle; a mistyped digit makes few.
    if 0 < (strays := are_strays(points.xy_m)).sum() <= max(len(strays) / 20, 1):
        points.table.remarks.warn(
            "{source}: check the position of {which}, far from all other samples.",
            source=points.table.source,
            which=points.table.which(strays),
        )
    possible = measured_columns(points)
    if options.value is None and len(possible) == 1:
        # Whatever its name: a height or a depth is as good a variable as a count.
        points.table.remarks.note(
            "{source}: took column {column}.",
            source=points.table.source,
            column=quoted(possible[0]),
        )
        return variable_of(points, possible[0], options)
    return variable_of(points, value_column(points, options.value), options)


def variable_of(points: Points, name: str, options: VariableOptions) -> Variable:
    """One column of points that are already read."""
    table = points.table
    drift_names = tuple(filter(None, map(str.strip, (options.drift or "").split(","))))
    if name in map(table.find, drift_names):
        raise InputError(
            "{--drift} names {name}, which is the variable itself.", "drift", name=quoted(name)
        )
    values = numbers_of(points, name, "value")
    errors = _error_variances(points, options.error_variance)
    drift = drift_of(points, drift_names)
    kept = np.ones(len(table), bool)
    needed = [(name, values), (options.error_variance, errors)]
    for column, numbers in [*needed, *zip(drift_names, drift.T, strict=True)]:
        blank = np.isnan(numbers) & kept
        kept &= ~blank
        if not kept.any():
            raise InputError(
                "{source} has no numbers in column {column}.",
                "value",
                source=table.source,
                column=quoted(column),
            )
        if blank.any():
            table.remarks.warn(
                "{source}: left out {which} with no {column}.",
                source=table.source,
                which=table.which(blank),
                column=quoted(column),
            )
    if options.transform in ("log", "sqrt") and (values[kept] < 0).any():
        row = int(np.argmax(kept & (values < 0)))
        operation = "logarithm" if options.transform == "log" else "square root"
        raise InputError(
            "{where}: {value:g} has no {operation}. Use {--transform normal-score} or none.",
            "transform",
            where=table.where(row),
            value=values[row],
            operation=operation,
        )
    xy_m, values = points.xy_m[kept], values[kept]
    scale = scale_of(options.transform, xy_m, values)
    if isinstance(scale, LogScale) and scale.shift:
        table.remarks.note(
            "Zero has no logarithm, so {shift:g}, half the least positive value, is added.",
            shift=scale.shift,
        )
    samples = Samples(xy_m, scale.forward(values), error_variance=errors[kept], drift=drift[kept])
    return Variable(name, points, values, scale, samples, drift_names)


def axis_of(points: Points, name: str) -> int | None:
    """0 or 1 if a drift name stands for the east or north coordinate."""
    for axis, own in enumerate("xy"):
        if name.lower() == own or points.table.find(name) in points.position_columns[axis:][:1]:
            return axis
    return None


def drift_of(points: Points, names: tuple[str, ...]) -> Floats:
    """The drift columns (n, p) at some points; coordinates are in metres."""
    drift = np.empty((len(points.xy_m), len(names)))
    for column, name in zip(drift.T, names, strict=True):
        axis = axis_of(points, name)
        column[:] = numbers_of(points, name, "drift") if axis is None else points.xy_m[:, axis]
    return drift


def _error_variances(points: Points, text: str | None) -> Floats:
    try:
        variance = float(text or 0)
    except ValueError:
        errors = numbers_of(points, str(text), "error_variance")
        if (errors < 0).any():
            row = int(np.argmax(errors < 0))
            raise InputError(
                "{where}: an error variance of {variance:g} is below 0.",
                "error_variance",
                where=points.table.where(row),
                variance=errors[row],
            ) from None
        return errors
    if not 0 <= variance < math.inf:
        raise InputError(
            "{--error-variance} must be 0 or more, not {text}.", "error_variance", text=text
        )
    return np.full(len(points.xy_m), variance)

"""Find the scales at which weeds vary and follow the soil, from a nested survey."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from geostats.errors import GeostatsError
from geostats.nested import Nesting, fit_components
from geostats.nested_correlation import correlate_scales
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.messages import Message, counted, quoted
from prescription.files.layers import read_table
from prescription.files.positions.points import read_points
from prescription.files.tables.table import Table
from prescription.trials import rows
from prescription.trials.findings import Findings
from prescription.trials.nested.options import ScaleOptions
from prescription.trials.nested.report import Scales, SoilCorrelation, report

MAX_STAGES = 12
MAX_SAMPLES = 100_000
MAX_CORRELATED_SAMPLES = 10_000
LOG_OFFSET = 0.6
"""What Metcalfe et al. (2016) added to their counts."""
_FEW_COMPARISONS = 5
_STRONG_SKEW = 1.5


def analyse_scales(path: Path | str, options: ScaleOptions) -> Findings:
    """Do what `weedrx scales` does (Metcalfe et al. 2016)."""
    table = read_table(path, options)
    table = table.take(rows.rows_where(table, options.where))
    value = table.column(options.value, "value")
    stages = rows.columns_of(table, options.stages, "stages")
    soil = rows.columns_of(table, options.soil, "soil")
    _check_size(table, stages, soil)
    table = table.take(rows.kept_rows(table, np.isnan(table.numbers(value, "value")), "no value"))
    unlabelled = np.any([np.array(rows.labels_of(table, name)) == "" for name in stages], axis=0)
    table = table.take(rows.kept_rows(table, unlabelled, "a blank stage"))
    stages, nesting = _design(table, stages)
    values, quantity = _transformed(table, value, options)
    try:
        components = fit_components(values, nesting, negative=options.negative)
    except GeostatsError as error:
        raise InputError(
            "{source}, column {value}: {error}",
            "value",
            source=table.source,
            value=quoted(value),
            error=error,
        ) from error
    scales = Scales(
        quantity,
        [*stages, "residual"],
        _distances_m(path, table, nesting, options),
        nesting,
        components,
        {name: _correlate(table, values, name, stages, options.negative) for name in soil},
    )
    for name, comparisons in zip(scales.names, nesting.degrees_of_freedom, strict=True):
        if comparisons < _FEW_COMPARISONS:
            table.remarks.warn(
                "Scale {name} rests on {comparisons}, so its component is little more than a "
                "guess.",
                name=quoted(name),
                comparisons=counted(comparisons, "comparison"),
            )
    return report(scales, table)


def _check_size(table: Table, stages: list[str], soil: list[str]) -> None:
    if not 1 <= len(stages) <= MAX_STAGES:
        raise InputError(
            "{--stages} takes 1 to {limit} columns, coarse to fine.", "stages", limit=MAX_STAGES
        )
    if len(table) > (limit := MAX_CORRELATED_SAMPLES if soil else MAX_SAMPLES):
        raise InputError(
            "{source} has {count:,} rows, and the limit is {limit:,}"
            "{condition}. Choose some with {--where}.",
            source=table.source,
            count=len(table),
            limit=limit,
            condition=Message(" with {--soil}") if soil else "",
        )


def _design(table: Table, stages: list[str]) -> tuple[list[str], Nesting]:
    nesting = Nesting.of([rows.labels_of(table, name) for name in stages])
    *freedom, residual = nesting.degrees_of_freedom
    if not freedom[0]:
        raise InputError(
            "{source}: column {stage} has one label only. Leave it out of "
            "{--stages}, or survey more main stations.",
            "stages",
            source=table.source,
            stage=quoted(stages[0]),
        )
    if not all(freedom):
        idle = freedom.index(0)
        raise InputError(
            "{source}: column {stage} divides no group of {coarser}. List {--stages} from coarse "
            "to fine, or leave it out.",
            "stages",
            source=table.source,
            stage=quoted(stages[idle]),
            coarser=quoted(stages[idle - 1]),
        )
    if residual:
        return stages, nesting
    if len(stages) == 1:
        raise InputError(
            "{source}: every row has its own {stage}, so nothing is nested. "
            "Name columns that put samples in groups.",
            "stages",
            source=table.source,
            stage=quoted(stages[0]),
        )
    table.remarks.note(
        "Stage {stage} names single samples, so it is the residual.", stage=quoted(stages[-1])
    )
    return _design(table, stages[:-1])


def _transformed(table: Table, column: str, options: ScaleOptions) -> tuple[Floats, str]:
    values = table.numbers(column)
    rows.refuse_rows(table, np.abs(values) > 1e30, f"{column} is impossibly large.", "value")
    if options.transform == "sqrt":
        rows.refuse_rows(table, values < 0, f"{column} is negative: it has no root.", "transform")
        return np.sqrt(values), f"sqrt({column})"
    if options.transform == "log":
        offset = LOG_OFFSET * (values.min() == 0) if options.offset is None else options.offset
        problem = Message(
            "{column} has no logarithm. Give an {--offset} above {least:g}.",
            column=column,
            least=-values.min() + 0.0,
        )
        rows.refuse_rows(table, values + offset <= 0, problem, "offset")
        return np.log(values + offset), f"ln({column} + {offset:g})" if offset else f"ln({column})"
    if options.offset is not None:
        raise InputError("{--offset} goes with {--transform log}. Give both or neither.", "offset")
    skew = np.mean((values - values.mean()) ** 3) / (values.std() ** 3 or 1)
    if skew > _STRONG_SKEW and values.min() >= 0:
        table.remarks.warn(
            "{column} is strongly skewed (skewness {skew:.1f}), so a few large values "
            "decide the components. Try {--transform log}.",
            column=quoted(column),
            skew=skew,
        )
    return values, column


def _correlate(
    table: Table, values: Floats, name: str, stages: list[str], negative: bool
) -> SoilCorrelation:
    soil = table.numbers(name, "soil")
    rows.refuse_rows(table, np.abs(soil) > 1e30, f"{name} is impossibly large.", "soil")
    kept = rows.kept_rows(table, np.isnan(soil), f"no {quoted(name)}, from its correlations")
    nesting = Nesting.of([rows.labels_of(table.take(kept), stage) for stage in stages])
    try:
        scales = correlate_scales(values[kept], soil[kept], nesting, negative=negative)
    except GeostatsError as error:
        raise InputError(
            "{source}, column {name}: {error}",
            "soil",
            source=table.source,
            name=quoted(name),
            error=error,
        ) from error
    return SoilCorrelation(float(np.corrcoef(values[kept], soil[kept])[0, 1]), scales)


def _distances_m(
    path: Path | str, table: Table, nesting: Nesting, options: ScaleOptions
) -> Floats | None:
    count = len(nesting.parents)
    if options.distances:
        if len(options.distances) != count or (np.diff(options.distances) >= 0).any():
            raise InputError(
                "{--distances} needs {count} falling numbers: one for each stage, and last the "
                "distance between the samples of the finest.",
                "distances",
                count=count,
            )
        return np.array(options.distances)
    try:
        points = read_points(path, options)
    except InputError:
        if options.crs or options.origin or options.x_column or options.y_column:
            raise
        return None
    if points.table.source != table.source or not np.isin(table.rows, points.table.rows).all():
        table.remarks.note("Some samples have no position. Give {--distances} to show the scales'.")
        return None
    xy_m = points.xy_m[np.searchsorted(points.table.rows, table.rows)]
    distances_m = np.array([_spacing_m(xy_m, nesting, scale) for scale in range(count)])
    if not distances_m.all():
        return None
    table.remarks.note("Distances are medians, from each group's centre to its nearest sibling's.")
    if (np.diff(distances_m) >= 0).any():
        table.remarks.warn("A finer stage lies wider apart than a coarser one. Check {--stages}.")
    return distances_m


def _spacing_m(xy_m: Floats, nesting: Nesting, scale: int) -> float:
    group = nesting.groups(scale)
    centres = [np.bincount(group, axis) / np.bincount(group) for axis in xy_m.T]
    # A third coordinate puts the children of different parents out of each other's reach.
    apart_m = 2 * np.ptp(xy_m, axis=0).sum() + 1
    places = np.column_stack([*centres, nesting.parents[scale] * apart_m])
    nearest_m = KDTree(places).query(places, 2)[0][:, 1]
    return float(np.median(nearest_m[nearest_m < apart_m]))

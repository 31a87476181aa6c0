"""What a detector found, as points or polygons, and the field that it searched."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np
import shapely
from rasterio import features
from rasterio.transform import Affine

from geostats.grid import Grid
from prescription.base.arrays import Bools, Floats, Geometries
from prescription.base.errors import InputError
from prescription.base.field import Field
from prescription.base.messages import Message, Remarks, counted, names, quoted
from prescription.density.cells import Cells, north_up_transform
from prescription.files.fields.boundary import name_from, read_boundary
from prescription.files.fields.hull import field_round, no_boundary_warning
from prescription.files.fields.reading import field_of
from prescription.files.fields.shapes import place_layer
from prescription.files.layers import choose_layer, read_layers
from prescription.files.options import FieldOptions, FileHints
from prescription.files.positions import crs
from prescription.files.positions.columns import has_positions, locate
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.layer import Layer, with_written_shapes
from prescription.files.tables.table import Table, as_text
from prescription.imagery.marks import Marks
from prescription.imagery.observation import Observation, unit_divisor
from prescription.imagery.options import DenseMapOptions, Meaning
from prescription.imagery.patches import Patches, read_patch_classes
from prescription.survey.columns import CONFIDENCE, DATE
from prescription.survey.quadrats import settled_unit

_CLASS_TITLES = ("class", "class_name", "class_id", "label", "category", "species", "type")
_FLAG_TITLES = ("weed", "crop")
_CLASS_WORDS = vocabulary.word_set(
    "class classes cls classname classid label category species taxon klasse classe clase "
    "prediction predicted isweed iscrop"
)
_SCORE_WORDS = CONFIDENCE | vocabulary.word_set("score area size height width count x y")
_PLANT_WORDS = vocabulary.word_set("weed weeds crop crops unkraut kultur maleza cultivo adventice")
_FILE_WORDS = vocabulary.word_set("image img photo picture file filename path tile source url")
_NOT_CLASSES = (
    _FILE_WORDS
    | DATE
    | vocabulary.word_set("flight mission pilot operator camera model field farm block zone row")
    | vocabulary.word_set("note notes comment comments remark remarks unit units count n plants")
)
_MOST_CLASSES = 100
_COUNT_TITLES = ("count", "counts", "plants", "density", "plants_per_m2", "cover")
_SAMPLES_A_SIDE = 8
_SAMPLES_AT_ONCE = 2**23
_UNSEARCHED_SHARE = 0.25
_LARGEST_PLANT_M2 = 1.0


def read_detections(
    path: Path, meaning: Meaning, options: DenseMapOptions, cell_m: float, remarks: Remarks
) -> Observation:
    """Plants per m², or the patches' share or mean value, in each cell of the field."""
    layer, placement = _shape_layer(path, options, remarks)
    is_drawn = options.detections == "patches"
    if options.weed_codes or not is_drawn:
        layer = layer.take(_are_weeds(layer.table, options))
    rated = read_patch_classes(layer.table, options) if is_drawn else None
    if is_drawn and not (rated or options.weed_codes):
        layer = layer.take(_are_weeds(layer.table, options))
    table, shapes = layer.table, layer.shapes
    assert shapes is not None
    bounds, class_names = rated or (
        np.tile(_amounts(table, meaning, options, remarks), (2, 1)).T,
        (),
    )
    amounts = bounds.mean(axis=1) / max(len(class_names) - 1, 1)
    flown, outline = _flown(options.flown, options) if options.flown else None, None
    if flown and not options.boundary:
        outline = Field(name_from(path), flown.frame, flown.boundary)
        remarks.warn(no_boundary_warning(outline, "the ground flown"))
    elif not options.boundary:
        xy = shapely.get_coordinates(shapes)
        outline = field_round(path, xy, placement, FileHints.of(options), remarks, margin_m=cell_m)
    cells = Cells.of(field_of(options, remarks, outline), cell_m)
    field, grid = cells.field, cells.grid
    shapes = placement.local_shapes(shapes, field.frame)
    is_near = _in_field(shapes, cells, table, remarks)
    shapes, amounts = shapes[is_near], amounts[is_near]
    marks = patches = None
    if options.detections == "plants":
        marks = Marks.of_plants(shapes, amounts)
        values = _summed(shapes, amounts, grid) / grid.cell_m**2
        if np.median(shapely.area(shapes)) > _LARGEST_PLANT_M2:
            remarks.warn(
                "The outlines in {source} are too large for single plants, and each was "
                "put at its centre. For patches, use {--detections patches}.",
                source=table.source,
            )
    else:
        shapes = _repaired(shapes, table.source, remarks)
        patches = Patches(shapes, bounds[is_near], class_names, is_rated=bool(rated))
        values = _patch_means(shapes, amounts, grid)
    if flown:
        searched = field.frame.shapes_to_local(flown.boundary, flown.frame.crs)
        values[~_cells_within(searched, grid)] = np.nan
        if np.isnan(values[cells.inside]).all():
            raise InputError(
                "{flown} does not overlap the field. Check both.", "flown", flown=options.flown
            )
    elif options.boundary and not (rated or options.background):
        _check_searched(shapes, field, table.source, remarks)
    remarks.absorb(table.remarks)
    remarks.note(
        "{source}: {count} of {kind}, as {crs}. Searched ground with none is taken {rest}.",
        source=table.source,
        rest=Message("to hold the {--background}") if options.background else "as clean",
        count=counted(len(shapes), "detection"),
        kind=options.detections,
        crs=crs.describe(placement.crs),
    )
    return Observation(cells, values, meaning, placement.crs, len(shapes), None, marks, patches)


def _shape_layer(
    path: Path, options: DenseMapOptions, remarks: Remarks
) -> tuple[Layer, crs.Placement]:
    """The rows that have a shape, and how to read their coordinates."""

    def fits(layer: Layer) -> object:
        return (
            has_positions(layer) if options.detections == "plants" else layer.of_dimension(2).any()
        )

    layers = [with_written_shapes(layer) for layer in read_layers(path, options, setting="survey")]
    layer, found = choose_layer(layers, options.sheet, fits), None
    source = layer.table.source
    if not len(layer.table):
        raise InputError(
            "{source} holds no detections. A clean field needs no map.", "survey", source=source
        )
    if layer.shapes is None or options.x_column:
        found = locate(layer, options)
        layer = Layer(layer.name, found.table, shapely.points(found.xy), found.crs)
    usable = layer.of_dimension(2)
    if options.detections == "plants":
        usable |= layer.of_dimension(0)
    wanted = "point or polygon" if options.detections == "plants" else "polygon"
    if not usable.any():
        raise InputError(
            "{source} holds no {wanted}, which {--detections} {detections} needs. Points are "
            "read with {--detections plants}.",
            "detections",
            source=source,
            wanted=wanted,
            detections=options.detections,
        )
    if not usable.all():
        remarks.warn(
            "{source}: skipped {which} with no {wanted}.",
            source=source,
            which=layer.table.which(~usable),
            wanted=wanted,
        )
    layer = layer.take(usable)
    xy = shapely.get_coordinates(layer.shapes)
    if not np.isfinite(xy).all():
        raise InputError("{source} has coordinates that are not numbers.", "survey", source=source)
    hints = FileHints.of(options)
    placement = found.placement(hints) if found else place_layer(layer, hints, remarks)
    if placement is None:
        raise crs.unplaced(source, xy)
    return layer, placement


def _are_weeds(table: Table, options: DenseMapOptions) -> Bools:
    wanted = {_class_key(code) for code in (options.weed_codes or "").split(",")}
    column = options.class_column or _class_column(table, options, wanted)
    if column is None:
        if options.weed_codes and wanted != {"all"}:
            raise InputError(
                "Name the column of classes in {source} with {--class-column}. Its columns "
                "are: {names}.",
                "class_column",
                source=table.source,
                names=names(table.names) or "none",
            )
        return np.ones(len(table), bool)
    classes = table.texts(column, "class_column")
    keys = {text: _class_key(text) for text in set(classes)}
    if options.weed_codes is None and len(set(keys.values())) > 1:
        raise InputError(
            "{source} has several classes in {column}: {keys}. "
            "Name those that are weeds with {--weed-codes a,b}, or give {--weed-codes all}.",
            "weed_codes",
            source=table.source,
            column=quoted(column),
            keys=names(sorted(keys)),
        )
    if options.weed_codes is None or wanted == {"all"}:
        return np.ones(len(table), bool)
    if not wanted & set(keys.values()):
        raise InputError(
            "No detection in {source} is of class {weed_codes}. Column {column} holds: {keys}.",
            "weed_codes",
            source=table.source,
            weed_codes=quoted(options.weed_codes),
            column=quoted(column),
            keys=names(sorted(keys)),
        )
    if absent := wanted - set(keys.values()):
        table.remarks.warn(
            "No detection in {source} is of class {absent}.",
            source=table.source,
            absent=names(sorted(absent)),
        )
    return np.array([keys[text] in wanted for text in classes])


def _class_column(table: Table, options: DenseMapOptions, wanted: set[str]) -> str | None:
    """The column that says what each detection is: by its title, or else by what it holds."""
    if wanted == {"all"}:
        return None
    titled = [name for name in map(table.find, _CLASS_TITLES + _FLAG_TITLES) if name]
    titled += [name for name in table.names if vocabulary.mentions(name, _CLASS_WORDS)]
    titled = [name for name in titled if not vocabulary.mentions(name, _SCORE_WORDS)]
    # A column of measurements has many values, and one of classes few.
    labels = {
        name: {_class_key(as_text(cell)) for cell in distinct}
        for name in dict.fromkeys([*titled, *table.names])
        if len(distinct := set(table.cells[name])) <= _MOST_CLASSES
        or name in titled
        or not table.holds(name, numerals.is_number)
    }
    if options.weed_codes:
        holding = [name for name in labels if wanted & labels[name]]
        # Numbers turn up in many columns, so only a title can vouch for them.
        if not any(map(numerals.is_number, wanted)):
            return next(iter(holding + titled), None)
        return next(iter([name for name in holding if name in titled] + titled), None)
    amounts = table.find(options.amount_column or "")
    several = [name for name in labels if len(labels[name]) > 1 and name != amounts]
    for name in several:
        if name in titled or _names_plants(table, name):
            return name
    for name in several:
        is_words = not table.holds(name, numerals.is_number)
        if vocabulary.mentions(name, _NOT_CLASSES) or 2 * len(labels[name]) > len(table):
            continue
        if is_words and not all(re.search(r"\d", label) for label in labels[name] if label):
            return name
        if all(label.isdecimal() and len(label) == 1 for label in labels[name]):
            table.remarks.warn(
                "{source}: every detection counts as a weed. If column {name} ({labels}) holds "
                "classes, give {--class-column} and {--weed-codes}.",
                source=table.source,
                name=quoted(name),
                labels=names(sorted(labels[name])),
            )
    return None


def _names_plants(table: Table, name: str) -> bool:
    """Whether a column's cells tell crop from weed, as "weed" and "crop_17" do."""
    if vocabulary.mentions(name, _FILE_WORDS):
        return False
    cells = (cell for cell in set(table.cells[name]) if isinstance(cell, str))
    kinds = {" ".join(vocabulary.words(re.sub(r"\d+", " ", cell))) for cell in cells}
    return len(kinds) > 1 and any(vocabulary.mentions(kind, _PLANT_WORDS) for kind in kinds)


def _class_key(text: str) -> str:
    """Class 2 is class 2.0, but not class -2."""
    number = numerals.read_number(text.strip())
    return vocabulary.key(text) if number is None else as_text(number)


def _amounts(table: Table, meaning: Meaning, options: DenseMapOptions, remarks: Remarks) -> Floats:
    if options.amount_column is None:
        if column := next(filter(None, map(table.find, _COUNT_TITLES)), None):
            remarks.warn(
                "{source}: column {column} is not used, so every detection counts "
                "the same. To use it, add {--amount-column}.",
                source=table.source,
                column=quoted(column),
            )
        return np.ones(len(table))
    amounts = table.numbers(options.amount_column, "amount_column")
    if (bad := ~(amounts >= 0)).any():
        raise InputError(
            "{where}: column {amount_column} is blank or "
            "negative. Give every detection its amount.",
            "amount_column",
            where=table.where(int(bad.argmax())),
            amount_column=quoted(options.amount_column),
        )
    if meaning == "density" and options.divide_by is None:
        amounts = amounts * _unit_of_column(
            table, table.column(options.amount_column), options, remarks
        )
    return amounts / unit_divisor(table.source, meaning, amounts.max(), options.divide_by, remarks)


def _unit_of_column(table: Table, column: str, options: DenseMapOptions, remarks: Remarks) -> float:
    """What a value of 1 in a column stands for: plants, or for patches plants per m²."""
    unit = settled_unit(table, column, "amount_column")
    place = f"{table.source}, column {quoted(column)}"
    if options.detections == "plants" and unit.area_m2 not in (None, 1):
        remarks.warn(
            "{place} is named like a density, but is read as each detection's plants.", place=place
        )
    is_per_area = options.detections == "patches" and unit.area_m2
    factor = unit.plants / (unit.area_m2 or 1) if is_per_area else unit.plants
    if factor != 1:
        noun = "plants per m²" if is_per_area else "plants"
        remarks.note(
            "{place}: as its name says, 1 is {factor:,.6g} {noun}.",
            place=place,
            factor=factor,
            noun=noun,
        )
    return factor


def _flown(path: Path, options: DenseMapOptions) -> Field:
    try:
        return read_boundary(
            path, FieldOptions(field="all"), FileHints.of(options), Remarks()
        ).field
    except InputError as error:
        error.setting = "flown" if error.setting == "boundary" else error.setting
        raise


def _in_field(shapes: Geometries, cells: Cells, table: Table, remarks: Remarks) -> Bools:
    """Which detections touch the field."""
    boundary = cells.field.boundary
    shapely.prepare(boundary)
    touching = shapely.intersects(boundary, shapes)
    if not touching.any():
        raise InputError(
            "None of the {count:,} weeds or patches in {source} is in field {name}. Check that "
            "{--boundary} and {--field} give the right field, and then {--crs} and {--origin}.",
            "boundary",
            count=len(shapes),
            source=table.source,
            name=quoted(cells.field.name),
        )
    if not touching.all():
        remarks.note(
            "{source}: skipped {which} outside the field.",
            source=table.source,
            which=table.which(~touching),
        )
    return touching


def _check_searched(shapes: Geometries, field: Field, source: str, remarks: Remarks) -> None:
    xy_m = shapely.get_coordinates(shapes)
    hull = shapely.convex_hull(shapely.linestrings(np.vstack([xy_m, xy_m[:1]])))
    beyond = field.boundary.difference(hull.buffer(10)).area / field.boundary.area
    if beyond > _UNSEARCHED_SHARE:
        remarks.warn(
            "{beyond:.0%} of the field lies beyond all the weeds in {source}, and is taken as "
            "clean. If it was not all flown or walked, outline what was with {--flown}.",
            beyond=beyond,
            source=source,
        )


def _summed(shapes: Geometries, amounts: Floats, grid: Grid) -> Floats:
    """Each shape's amount, added to the cell of its centre; for each of several points alike."""
    several = shapely.get_type_id(shapes) == shapely.GeometryType.MULTIPOINT
    places = np.where(several, shapes, shapely.centroid(shapes))
    xy_m, owner = shapely.get_coordinates(places, return_index=True)
    row, column = grid.cell_of(xy_m)
    on_grid = (row >= 0) & (row < grid.rows) & (column >= 0) & (column < grid.columns)
    flat, size = (row * grid.columns + column)[on_grid], grid.rows * grid.columns
    return np.bincount(flat, amounts[owner[on_grid]], size).reshape(grid.shape).astype(np.float64)


def _repaired(shapes: Geometries, source: str, remarks: Remarks) -> Geometries:
    if (invalid := ~shapely.is_valid(shapes)).any():
        remarks.warn(
            "{source}: repaired {outlines} that crossed.",
            source=source,
            outlines=counted(int(invalid.sum()), "outline"),
        )
        shapes = shapes.copy()
        shapes[invalid] = shapely.make_valid(
            shapes[invalid], method="structure", keep_collapsed=False
        )
    return shapes


def _patch_means(shapes: Geometries, amounts: Floats, grid: Grid) -> Floats:
    """The mean of the patches' amounts over each cell. Where they overlap the greater holds."""
    west, south, east, north = shapely.bounds(shapes).T
    # A patch the size of a leaf would slip between the points that sample a cell.
    small = ~(np.maximum(east - west, north - south) > grid.cell_m / 2)
    areas_m2 = shapely.area(shapes[small])
    means = _summed(shapes[small], amounts[small] * areas_m2, grid) / grid.cell_m**2
    order = np.flatnonzero(~small)[np.argsort(amounts[~small], kind="stable")]
    step_m, side = grid.cell_m / _SAMPLES_A_SIDE, _SAMPLES_A_SIDE
    rows_at_once = math.ceil(_SAMPLES_AT_ONCE / (grid.columns * side**2))
    for first in range(0, grid.rows, rows_at_once):
        strip = means[first : first + rows_at_once]
        low_m = grid.south_m + first * grid.cell_m
        here = order[(north[order] > low_m) & (south[order] < low_m + len(strip) * grid.cell_m)]
        if len(here):
            fine = features.rasterize(
                zip(shapes[here], amounts[here].tolist(), strict=True),
                (len(strip) * side, grid.columns * side),
                transform=Affine(step_m, 0, grid.west_m, 0, step_m, low_m),
                dtype="float32",
            )
            strip += fine.reshape(len(strip), side, -1).mean(1).reshape(*strip.shape, side).mean(2)
    return np.minimum(means, amounts.max())


def _cells_within(shape: shapely.Geometry, grid: Grid) -> Bools:
    return features.geometry_mask([shape], grid.shape, north_up_transform(grid), invert=True)[::-1]

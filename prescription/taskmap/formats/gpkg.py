"""map.gpkg: the exact task map, in a GeoPackage that GIS programs can also show.

The layers `rates`, `boundary` and `no_spray` are for looking at. The map itself is in the table
`weedrx_map`: a JSON header, and arrays and geometry in local metres.
"""

from __future__ import annotations

import hashlib
import json
import re
import sqlite3
import zlib
from contextlib import closing
from dataclasses import asdict
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.field import Field, GuidanceLine
from prescription.base.frame import WGS84, LocalFrame
from prescription.taskmap.layouts import Blocks, Layout, Passes, Raster, Zones
from prescription.taskmap.model import ProfitCurves, TaskMap
from prescription.taskmap.recipe import Recipe
from prescription.taskmap.sprayer import Sprayer

if TYPE_CHECKING:
    from prescription.taskmap.polygons import RatePolygons

FORMAT_VERSION = 2
# Version 2 only adds keys that have defaults, so version 1 is read in the same way.
_READABLE_VERSIONS = (1, 2)
GPKG_NAME = "map.gpkg"
_TABLE = "weedrx_map"
_PLAIN = ("name", "rate_unit", "metered", "product", "label_rate", "has_boundary", "overruled_unit")
_DAMAGE = (sqlite3.Error, LookupError, TypeError, ValueError, shapely.errors.ShapelyError)


def write_gpkg(taskmap: TaskMap, path: Path, polygons: RatePolygons | None = None) -> None:
    """Write a map so that `read_map` gives it back exactly.

    `polygons` are the map's rate polygons, if they are at hand.
    """
    path.unlink(missing_ok=True)
    _write_layers(taskmap, path, polygons)
    header, blobs = _encode(taskmap)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA synchronous = OFF")
        database.execute(
            f"CREATE TABLE {_TABLE} (fid INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT, data BLOB)"
        )
        header["layers_sha256"] = _layers_digest(database)
        blobs = {"header": json.dumps(header).encode(), **blobs}
        blobs["checksum"] = _checksum(blobs)
        database.executemany(f"INSERT INTO {_TABLE} (name, data) VALUES (?, ?)", blobs.items())
        database.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier) VALUES (?, ?, ?)",
            (_TABLE, "attributes", _TABLE),
        )
        # A fixed date, so that the same map is the same bytes.
        database.execute("UPDATE gpkg_contents SET last_change = '1980-01-01T00:00:00.000Z'")


def is_own_gpkg(path: Path) -> bool:
    """Whether a file is a GeoPackage from `write_gpkg`."""
    try:
        with closing(_open(path)) as database:
            query = "SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = ?"
            return database.execute(query, (_TABLE,)).fetchone() is not None
    except (sqlite3.Error, UnicodeError):
        return False


def read_gpkg(path: Path) -> TaskMap:
    """The map in a file from `write_gpkg`."""
    try:
        with closing(_open(path)) as database:
            blobs = dict(database.execute(f"SELECT name, data FROM {_TABLE}"))
            header = json.loads(blobs["header"])
            if header["version"] not in _READABLE_VERSIONS:
                raise InputError(
                    "{path} is in format version {version!r}, and this weedrx reads version "
                    "{supported}. Upgrade weedrx.",
                    path=path,
                    version=header["version"],
                    supported=FORMAT_VERSION,
                )
            if blobs.pop("checksum") != _checksum(blobs):
                raise ValueError("it fails its checksum")
            if header["layers_sha256"] != _layers_digest(database):
                raise InputError(
                    "The layers of {path} were edited, and no longer show the map stored with "
                    "them. Build it again, or save the layer 'rates' as a new file and name that.",
                    path=path,
                )
        return _decode(header, blobs)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            "{path} is damaged ({error}). Build or copy it again.", path=path, error=error
        ) from error


def read_only_uri(path: PurePath) -> str:
    """An absolute path for SQLite, which refuses a Windows share's server as a URI's host."""
    return re.sub("^file://(?!/)", "file:////", path.as_uri()) + "?mode=ro"


def _open(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(read_only_uri(path.resolve()), uri=True)


def _checksum(blobs: dict[str, bytes]) -> bytes:
    return b"".join(zlib.crc32(blobs[name]).to_bytes(4) for name in sorted(blobs))


def _layers_digest(database: sqlite3.Connection) -> str:
    digest = hashlib.sha256()
    for layer in ("rates", "boundary", "no_spray"):
        for (shape,) in database.execute(f"SELECT geom FROM {layer} ORDER BY fid"):
            digest.update(shape or b"")
    rates = database.execute("SELECT rate FROM rates ORDER BY fid").fetchall()
    digest.update(np.array(rates, "<f8").tobytes())
    return digest.hexdigest()


def _write_layers(taskmap: TaskMap, path: Path, polygons: RatePolygons | None) -> None:
    # Imported here, so that reading a map in the cab loads no GDAL.
    from pyogrio import raw

    from prescription.taskmap.formats.shapefile import gdal_output
    from prescription.taskmap.polygons import rate_polygons

    field, polygons = taskmap.field, polygons or rate_polygons(taskmap)
    rates: dict[str, Any] = {"rate": polygons.rates, "unit": taskmap.rate_unit}
    if taskmap.label_rate:
        rates["share_of_label"] = polygons.rates / taskmap.label_rate
    layers = {
        "rates": (polygons.shapes, {**rates, "ground": polygons.ground_names.astype(object)}),
        "boundary": (
            field.frame.shapes_from_local(shapely.get_parts(field.boundary)),
            {"name": field.name},
        ),
        "no_spray": (field.frame.shapes_from_local(shapely.get_parts(field.no_spray)), {}),
    }
    with gdal_output(path) as target:
        for layer, (shapes, columns) in layers.items():
            values = [
                np.full(len(shapes), value, object) if isinstance(value, str) else value
                for value in columns.values()
            ]
            raw.write(
                target,
                shapely.to_wkb(shapes),
                values,
                list(columns),
                layer=layer,
                driver="GPKG",
                geometry_type="Polygon",
                crs=WGS84,
                dataset_options={"VERSION": "1.2"},
                layer_options={"SPATIAL_INDEX": "NO"},
            )


def _encode(taskmap: TaskMap) -> tuple[dict[str, Any], dict[str, bytes]]:
    field, layout, curves = taskmap.field, taskmap.layout, taskmap.curves
    arrays: dict[str, Floats] = {"rates": taskmap.rates}
    blobs = {"boundary": field.boundary.wkb, "no_spray": field.no_spray.wkb}
    if taskmap.zeroed:
        blobs["zeroed"] = taskmap.zeroed.wkb
    pieces: dict[str, Any] = {"kind": type(layout).__name__.lower()}
    if isinstance(layout, Blocks):
        pieces["passes"] = _passes_record(layout.passes)
        arrays |= {"across_edges_m": layout.across_edges_m, "along_edges_m": layout.along_edges_m}
    elif isinstance(layout, Raster):
        pieces["raster"] = {key: value for key, value in asdict(layout).items() if key != "frame"}
    else:
        blobs["zones"] = shapely.GeometryCollection(list(layout.polygons)).wkb
    if curves:
        arrays |= {"curve_rates": curves.rates, "profit_per_ha": curves.profit_per_ha}
    types = {name: "<f4" if array.dtype == np.float32 else "<f8" for name, array in arrays.items()}
    blobs |= {name: np.asarray(array, types[name]).tobytes() for name, array in arrays.items()}
    parts = {"recipe": taskmap.recipe, "sprayer": taskmap.sprayer}
    header = {
        "version": FORMAT_VERSION,
        "passes": taskmap.passes and _passes_record(taskmap.passes),
        "units": taskmap.units,
        **{key: getattr(taskmap, key) for key in _PLAIN},
        **{key: part and asdict(part) for key, part in parts.items()},
        "field": {"name": field.name, "farm": field.farm, "customer": field.customer},
        "buffers_m": field.buffers_m,
        "edge_buffer_m": field.edge_buffer_m,
        "guidance": [asdict(line) for line in field.guidance],
        "frame": asdict(field.frame),
        "layout": pieces,
        "currency": curves and curves.currency,
        "arrays": types,
    }
    if taskmap.margin_m is not None:
        header["margin_m"] = taskmap.margin_m
    return json.loads(json.dumps(header, default=lambda number: number.item())), blobs


def _passes_record(passes: Passes) -> dict[str, Any]:
    return {key: value for key, value in asdict(passes).items() if key != "curve_m" or value}


def _passes_from(record: dict[str, Any]) -> Passes:
    return Passes(**{**record, "curve_m": tuple(map(tuple, record.get("curve_m", ())))})


def _decode(header: dict[str, Any], blobs: dict[str, bytes]) -> TaskMap:
    arrays = {name: np.frombuffer(blobs[name], kind) for name, kind in header["arrays"].items()}
    frame, pieces = LocalFrame(**header["frame"]), header["layout"]
    boundary, no_spray = shapely.from_wkb([blobs["boundary"], blobs["no_spray"]])
    layout: Layout
    if pieces["kind"] == "blocks":
        edges_m = arrays["across_edges_m"], arrays["along_edges_m"]
        layout = Blocks(_passes_from(pieces["passes"]), *edges_m)
    elif pieces["kind"] == "raster":
        layout = Raster(frame, **pieces["raster"])
    else:
        layout = Zones(shapely.get_parts(shapely.from_wkb(blobs["zones"])))
    curves = None
    if (rates := arrays.get("curve_rates")) is not None:
        profits = arrays["profit_per_ha"].reshape(layout.size, len(rates))
        curves = ProfitCurves(rates, profits, header["currency"])
    recipe, sprayer, passes = header["recipe"], header["sprayer"], header["passes"]
    guidance = tuple(
        GuidanceLine(
            line["name"],
            tuple((x_m, y_m) for x_m, y_m in line["points_m"]),
            line.get("is_pass_edge", False),
        )
        for line in header.get("guidance", ())
    )
    ground = {"boundary": boundary, "no_spray": no_spray, "guidance": guidance}
    ground["buffers_m"] = tuple(map(float, header.get("buffers_m", ())))
    ground["edge_buffer_m"] = header.get("edge_buffer_m")
    return TaskMap(
        field=Field(frame=frame, **ground, **header["field"]),
        layout=layout,
        rates=arrays["rates"],
        recipe=recipe and Recipe(**recipe),
        sprayer=sprayer and Sprayer(**{**sprayer, "sections_m": tuple(sprayer["sections_m"])}),
        passes=passes and _passes_from(passes),
        curves=curves,
        units=header.get("units", "metric"),
        margin_m=header.get("margin_m"),
        zeroed=shapely.from_wkb(blobs.get("zeroed")),
        **{key: header[key] for key in _PLAIN},
    )

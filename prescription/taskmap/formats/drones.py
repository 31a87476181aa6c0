"""Files for spray drones, and boundaries that hold no rates.

No maker's specification was to be had. The layouts follow public exporters whose authors matched
them to the files of PIX4Dfields.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import shapely
from lxml import etree
from rasterio.io import MemoryFile
from rasterio.transform import Affine

from prescription.base.arrays import Geometries
from prescription.base.field import Field, polygons_of
from prescription.base.frame import WGS84
from prescription.base.output.names import xml_text
from prescription.taskmap.formats.geojson_kml import add, add_polygon, kml_root
from prescription.taskmap.grid import COORDINATE_DECIMALS
from prescription.taskmap.layouts import Raster
from prescription.taskmap.model import TaskMap
from prescription.taskmap.pieces import guard, inset, single_polygons
from prescription.taskmap.rates import file_values, shown_unit

_XAG_DATA = {"type": "boundary", "visualType": "BOUNDARY"}


def sprayable_outlines(field: Field) -> Geometries:
    """The parts of the ground that may be sprayed, in longitude and latitude, the largest first."""
    parts = shapely.get_parts(polygons_of(inset(field).difference(guard(field))))
    placed = field.frame.shapes_from_local(parts[np.argsort(-shapely.area(parts))])
    return single_polygons(shapely.set_precision(placed, 10.0**-COORDINATE_DECIMALS))[0]


def write_rate_raster(grid: TaskMap, path: Path) -> None:
    """Write a plain GeoTIFF of metric rates with its world file, as a DJI Agras takes it.

    It has no code for missing data, which a drone might take for a rate.
    """
    raster, unit = grid.layout, shown_unit(grid, "metric")
    assert isinstance(raster, Raster)
    width, height = raster.cell_width, raster.cell_height
    north = raster.south + raster.rows * height
    with MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=raster.columns,
            height=raster.rows,
            count=1,
            dtype="float32",
            crs=WGS84,
            transform=Affine(width, 0, raster.west, 0, -height, north),
        ) as image:
            rates = file_values(grid.rates, grid, unit).reshape(raster.shape)[::-1]
            single = rates.astype(np.float32)
            # Single precision must not round a rate up past the label's.
            image.write(np.where(single > rates, np.nextafter(single, np.float32(0)), single), 1)
            image.units = (unit.name,)
        path.write_bytes(memory.read())
    # A world file places the centre of the first pixel, and not its corner.
    terms = (width, 0, 0, -height, raster.west + width / 2, north - height / 2)
    path.with_suffix(".tfw").write_bytes("".join(f"{term:.10f}\n" for term in terms).encode())


def write_boundary_kml(name: str, outline: shapely.Polygon, path: Path) -> None:
    """Write one polygon as XAG takes a boundary: a single placemark, in no folder."""
    root = kml_root()
    document = add(root, "Document")
    schema = add(document, "Schema", name="boundary", id="boundary")
    mark = add(document, "Placemark")
    add(mark, "name", xml_text(name))
    data = add(add(mark, "ExtendedData"), "SchemaData", schemaUrl="#boundary")
    for key, value in _XAG_DATA.items():
        add(schema, "SimpleField", name=key, type="string")
        add(data, "SimpleData", value, name=key)
    add_polygon(mark, shapely.orient_polygons(outline))
    path.write_bytes(etree.tostring(root, encoding="UTF-8", xml_declaration=True))

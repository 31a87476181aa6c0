"""A map's files in a build folder."""

from __future__ import annotations

from collections.abc import Collection
from itertools import count
from pathlib import Path

from prescription.base.output.names import file_stem
from prescription.taskmap.formats.gpkg import GPKG_NAME, write_gpkg
from prescription.taskmap.formats.isoxml.writer import TaskSetWriter, task_name
from prescription.taskmap.formats.shapefile import write_shapefile
from prescription.taskmap.terminals.cab_note import cab_note
from prescription.taskmap.terminals.delivery import Delivery, rendering_of
from prescription.taskmap.terminals.stick import TASKDATA, lay_out_stick

CAB_NOTE = "cab-note.txt"
_COPY = b"Copy what is inside the folder 'stick' to the top of an empty USB drive or card.\r\n\r\n"


def write_delivery(delivery: Delivery, folder: Path, taken: Collection[str] = ()) -> None:
    """Write TASKDATA/, shapefile/, map.gpkg and the cab note, and stick/ if there is a terminal.

    `folder` exists, and holds none of them yet. No map takes a stem in `taken` (upper case).
    """
    taskmap, rendering = delivery.taskmap, rendering_of(delivery)
    target, polygons = rendering.target, rendering.polygons
    writer = TaskSetWriter.new(target.version)
    writer.add_planned(rendering.isoxml_task)
    writer.write(folder / TASKDATA)
    stems = (file_stem(taskmap.name + (f" {n}" if n > 1 else "")) for n in count(1))
    shapefile = f"shapefile/{next(stem for stem in stems if stem.upper() not in taken)}.shp"
    (folder / "shapefile").mkdir()
    write_shapefile(
        taskmap, folder / shapefile, units=target.units, polygons=polygons, prj=target.prj
    )
    write_gpkg(taskmap, folder / GPKG_NAME, polygons)
    if target.terminal or target.spots_as_boundary:
        written = lay_out_stick([delivery], folder / "stick", taken=taken)
        notes = (file.read_bytes() for file in written.files if file.suffix == ".txt")
        note = _COPY + b"\r\n\r\n".join(notes)
    else:
        places = {"isoxml": f"the folder {TASKDATA}", "shapefile": shapefile}
        note = cab_note(delivery, places, task_name(taskmap.name))
    (folder / CAB_NOTE).write_bytes(note)

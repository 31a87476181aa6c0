"""Files that other programs and terminals wrote, against what npm isoxml and pyshp found."""

import csv
import shutil

import numpy as np
import pytest
import shapely

from prescription.base.errors import InputError
from prescription.files.formats.isoxml import open_task_set
from prescription.files.formats.isoxml_fields import read_partfields
from prescription.files.layers import read_layers
from prescription.taskmap import LocalFrame, MapOptions, read_map
from prescription.taskmap.formats.isoxml.timelog import read_timelogs

UNITS = {"0001": ("l/ha", 10_000), "0006": ("kg/ha", 100), "000B": ("count/ha", 0.1)}


def rows(data, name):
    with (data / "taskmaps" / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def statistics(raw):
    return {
        "distinct_raw": len(set(raw)),
        "min_raw": raw.min(),
        "max_raw": raw.max(),
        "zero_count": (raw == 0).sum(),
        "sum_raw": raw.sum(dtype=np.int64),
    }


def map_figures(folder, row):
    product = str(int(row["file#layer"].partition("#")[2] or 0) + 1)
    reading = read_map(folder, MapOptions(task=row["task"], product=product))
    taskmap, (unit, counts) = reading.taskmap, UNITS[row["ddi_hex"]]
    assert taskmap.rate_unit == unit
    raw = np.rint(taskmap.rates * counts).astype(np.int64)
    found = {"kind": reading.chosen.kind, "n_cells_zones_or_records": len(raw), **statistics(raw)}
    if row["kind"] == "polygons":
        return found
    grid, first = taskmap.layout, np.flatnonzero(raw)[0]
    place = f"r{first // grid.columns}c{first % grid.columns}={raw[first]}"
    return found | {
        "cols": grid.columns,
        "rows": grid.rows,
        "first_nonzero_cell_or_first_time": place,
    }


def log_figures(folder, row):
    name, element = row["file#layer"].split("#")
    logs, warnings = read_timelogs(folder)
    assert warnings == ()
    (log,) = (log for log in logs[row["task"]] if log.name == name)
    (column,) = (c for c in log.columns if (c.ddi, c.element) == (int(row["ddi_hex"], 16), element))
    times = {"first_nonzero_cell_or_first_time": log.local_times[0]}
    return {"n_cells_zones_or_records": len(log), **statistics(column.raw), **times}


def test_every_task_and_log_is_read_as_npm_isoxml_reads_it(data):
    expected = rows(data, "EXPECTED.tsv")
    assert len(expected) == 24
    for row in expected:
        folder = data / "taskmaps" / row["folder"]
        with open_task_set(folder) as task_set:
            version = "{VersionMajor}.{VersionMinor}".format(**task_set.root.attrib)
            counts = {"partfields": len(task_set.all("PFD")), "tasks": len(task_set.all("TSK"))}
        found = {"version": version, **counts}
        if row["kind"] == "no task":
            with pytest.raises(InputError, match=r"holds no task, only fields \('Blt'\)"):
                read_map(folder)
        else:
            found |= (log_figures if row["kind"] == "timelog" else map_figures)(folder, row)
        assert {key: str(value) for key, value in found.items()} == {key: row[key] for key in found}


def test_every_vector_file_is_read_as_expected(data):
    expected = rows(data, "EXPECTED_VECTOR.tsv")
    assert len(expected) == 8
    for row in expected:
        path = data / "taskmaps" / row["file"]
        (layer,) = read_layers(path)
        assert len(layer.shapes) == int(row["features"])
        if row["rings"]:
            assert len(shapely.get_rings(shapely.get_parts(layer.shapes))) == int(row["rings"])
        if not row["rate_column"]:
            with pytest.raises(InputError, match="no column of rates"):
                read_map(path, MapOptions(rate_unit="kg/ha"))
            continue
        options = MapOptions(rate_column=row["rate_column"], rate_unit="kg/ha")
        rates = read_map(path, options).taskmap.rates
        found = [len(set(rates)), rates.min(), rates.max(), (rates == 0).sum()]
        assert found == [float(row[key]) for key in ("distinct", "min", "max", "zero_count")]


def test_agco_grid_and_its_shapefile_in_gallons_agree_on_the_ground(data):
    folder = data / "taskmaps/agco-sprayer-grid2-tlg/TASKDATA"
    grid = read_map(folder, MapOptions(task="postspray")).taskmap
    zones = read_map(folder / "GRD00003.shp", MapOptions(rate_unit="gal/ac")).taskmap
    centres = zones.field.frame.shapes_from_local(shapely.centroid(zones.layout.polygons))
    cells = grid.layout.locate(*grid.field.frame.to_local(*shapely.get_coordinates(centres).T))
    np.testing.assert_allclose(grid.rates[cells], zones.rates, rtol=1e-3)


def test_fields_have_the_areas_that_their_names_and_files_state(data):
    def areas_ha(name):
        fields, _ = read_partfields(data / "taskmaps" / name)
        near = [LocalFrame.near(*field.boundary.bounds[:2]) for field in fields]
        return {f.name: f.in_frame(frame).area_ha for f, frame in zip(fields, near, strict=True)}

    assert areas_ha("cnh-boundary-guidance") == {"Blt": pytest.approx(0.3629, rel=0.01)}
    agco = areas_ha("agco-sprayer-grid2-tlg")
    assert list(agco.values()) == pytest.approx([14.39, 25.77, 73.67 * 0.404686], rel=0.01)


def test_a_boundary_that_lies_elsewhere_hides_no_rate(data):
    reading = read_map(data / "taskmaps/xfarm-grid2")
    assert "does not lie under the map" in reading.warnings[0]
    x_m, y_m = reading.taskmap.layout.from_index(np.array([0.5]), np.array([15.5]))
    assert reading.taskmap.rates_at(x_m, y_m) == [2654.76]


def test_several_tasks_or_products_need_a_choice(data):
    folder = data / "taskmaps/agco-sprayer-grid2-tlg"
    with pytest.raises(InputError, match=r"TSK3 'PostSpray'.*--task"):
        read_map(folder)
    with pytest.raises(InputError, match=r"1 'Y99'; 2 'K77'.*--product"):
        read_map(folder, MapOptions(task="TSK2"))
    with pytest.raises(InputError, match="'TSK9' is not in"):
        read_map(folder, MapOptions(task="TSK9"))
    assert read_map(folder, MapOptions(task="tsk2", product="k77")).taskmap.product == "K77"


def test_zipped_shapefiles_and_task_data_are_read(data, tmp_path):
    for name, highest in [("shp-rx-zones", 250), ("cropsat-grid2", 5)]:
        archive = shutil.make_archive(tmp_path / name, "zip", data / "taskmaps", name)
        taskmap = read_map(archive).taskmap
        assert (taskmap.rates.max(), taskmap.rate_unit) == (highest, "kg/ha")

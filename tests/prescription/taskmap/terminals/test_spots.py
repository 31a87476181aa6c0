from dataclasses import replace

import numpy as np
import pytest
import rasterio
import shapely
from lxml import etree
from pyogrio import raw

from prescription import InputError
from prescription.taskmap import (
    Blocks,
    Field,
    LocalFrame,
    Passes,
    ProfitCurves,
    Sprayer,
    TaskMap,
    polygons,
    prepare_delivery,
    read_map,
    write_stick,
)
from prescription.taskmap.editing import with_edits
from prescription.taskmap.edits import Edit
from prescription.taskmap.formats.gpkg import write_gpkg
from prescription.taskmap.options import ExportOptions
from prescription.taskmap.pieces import at_centres, piece_areas_m2

POND = shapely.box(30, 30, 36, 36)


def spot_map(share=0.01, rates=(100,)):
    field = Field(
        "Fallow",
        LocalFrame(10, 52),
        shapely.MultiPolygon([shapely.box(0, 0, 80, 80)]),
        shapely.MultiPolygon([POND]),
    )
    blocks = Blocks(Passes(40, 40, 20, 24), np.arange(-60, 60.1, 0.5), np.arange(-60, 60.1, 0.5))
    random = np.random.default_rng(3)
    on = (random.random(blocks.size) < share) * random.choice(rates, blocks.size)
    on *= at_centres(
        blocks, lambda x, y: shapely.contains_xy(field.sprayable.buffer(-3), x, y), bool
    )
    sprayer = Sprayer.of("pwm", sections=48)
    return TaskMap(
        "Fallow", field, blocks, on, "l/ha", label_rate=100, sprayer=sprayer, margin_m=0.1
    )


def weeds(taskmap):
    """A weed in each spot, as near to a corner as the margin allows, and the rate that it needs."""
    spots = np.flatnonzero(taskmap.rates)
    lane, step = np.divmod(spots, taskmap.layout.shape[1])
    return *taskmap.layout.from_index(lane + 0.21, step + 0.79), taskmap.rates[spots]


@pytest.mark.parametrize(
    ("limits", "most_ha"),
    [
        ({}, 0.007),
        ({"max_polygons": 40}, 0.05),
        ({"max_polygons": 60, "holes": False}, 0.1),
        ({"min_patch": 2}, 0.08),
        ({"levels": 2}, 0.007),
        ({"max_cells": 45}, 0.2),
    ],
)
def test_fitting_never_drops_a_weed(limits, most_ha):
    taskmap = spot_map(rates=(60, 80, 100))
    file_format = "shapefile" if "max_polygons" in limits else "isoxml"
    delivery = prepare_delivery(taskmap, ExportOptions(**limits), file_format=file_format)
    (x_m, y_m, needed), exported = weeds(taskmap), delivery.exported
    assert (exported.rates_at(x_m, y_m) >= needed).all()
    assert piece_areas_m2(exported)[exported.rates > 0].sum() < most_ha * 10_000
    assert len(np.unique(exported.rates)) <= limits.get("levels", 4)
    assert len(delivery._rendering.polygons) <= limits.get("max_polygons", np.inf)


def test_spots_grow_to_fit_a_small_file(tmp_path):
    (profile := tmp_path / "small.toml").write_text(
        'label = "Small"\nformats = ["shapefile"]\nmax_megabytes = 0.03\n'
    )
    taskmap = spot_map(0.02)
    delivery = prepare_delivery(taskmap, ExportOptions(terminal=str(profile)))
    write_stick([delivery], tmp_path / "stick")
    assert (tmp_path / "stick" / "Fallow.shp").stat().st_size < 30_000
    assert (delivery.taskmap.rates >= taskmap.rates).all()


@pytest.mark.parametrize("share", [0.03, 0.3])
def test_many_holes_are_traced_as_few_are(share, monkeypatch):
    quick = polygons.rate_polygons(taskmap := spot_map(share))
    monkeypatch.setattr(polygons, "_MANY_HOLES", np.inf)
    plain = polygons.rate_polygons(taskmap)
    assert shapely.is_valid(quick.shapes).all()
    sizes = [np.sort(shapely.area(it.shapes)) for it in (quick, plain)]
    np.testing.assert_allclose(*sizes, rtol=1e-6)


def test_a_dji_card_has_plain_rates_a_swath_wide_and_the_boundary(tmp_path):
    taskmap = spot_map(0.0005, rates=(30.1,))
    delivery = prepare_delivery(taskmap, ExportOptions(terminal="dji-agras"))
    assert "second-hand" in delivery.notes[0]
    write_stick([delivery], tmp_path)
    write_stick([delivery], tmp_path, force=True)
    x_m, y_m, _ = weeds(taskmap)
    with rasterio.open(tmp_path / "DJI/Rx/Fallow.tif") as file:
        assert (file.dtypes, file.nodata, file.compression) == (("float32",), None, None)
        world = np.loadtxt(tmp_path / "DJI/Rx/Fallow.tfw")
        np.testing.assert_allclose(world[4:], file.xy(0, 0), atol=1e-9, rtol=0)

        def sample(x_m, y_m):
            places = np.column_stack(taskmap.field.frame.from_local(x_m, y_m))
            return np.ravel(list(file.sample(places)))

        for east_m, north_m in ((0, 0), (3.3, 0), (-3.3, 0), (0, 3.3), (0, -3.3)):
            x, y = x_m + east_m, y_m + north_m
            clear = shapely.contains_xy(taskmap.field.sprayable.buffer(-1.5), x, y)
            assert sample(x, y)[clear] == pytest.approx(30.1)
        assert not sample(*shapely.get_coordinates(POND.segmentize(0.5)).T).any()
    meta, _, (shape,), values = raw.read(tmp_path / "DJI/Shapefile/Fallow.shp")
    assert list(meta["fields"]) == ["height", "line_space", "name"]
    assert (values[1][0], len(shapely.from_wkb(shape).interiors)) == (7, 1)
    (note,) = tmp_path.glob("cab-note*")
    assert "DJI/Rx/Fallow.tif" in note.read_text()


def test_xag_gets_the_field_or_a_file_for_each_spot(tmp_path):
    taskmap = spot_map(0.0003)
    spots = ExportOptions(terminal="xag", spots_as_boundary=True)
    write_stick([prepare_delivery(taskmap, spots)], tmp_path)
    assert len(list(tmp_path.glob("XAG/*.kml"))) == np.count_nonzero(taskmap.rates)
    delivery = prepare_delivery(taskmap, ExportOptions(terminal="xag"))
    assert any("whole field" in text for text in delivery.warnings)
    write_stick([delivery], tmp_path, force=True)
    (path,) = tmp_path.glob("XAG/*.kml")
    (mark,) = etree.parse(path).findall("{*}Document/{*}Placemark")
    data = {item.get("name"): item.text for item in mark.iter("{*}SimpleData")}
    assert data == {"type": "boundary", "visualType": "BOUNDARY"}
    outline = taskmap.field.frame.shapes_to_local(shapely.from_wkb(raw.read(path)[2][0]))
    assert outline.area == pytest.approx(80 * 80 - 36, rel=0.001)


def test_spots_as_a_boundary_are_one_record_with_no_rate(tmp_path):
    taskmap = spot_map(rates=(60, 100))
    options = ExportOptions(terminal="case-pro-700", spots_as_boundary=True)
    write_stick([prepare_delivery(taskmap, options)], tmp_path)
    meta, _, (shape,), _ = raw.read(tmp_path / "Shapefile/Fallow.shp")
    ground = taskmap.field.frame.shapes_to_local(shapely.from_wkb(shape))
    assert list(meta["fields"]) == ["name"]
    assert shapely.contains_xy(ground, *weeds(taskmap)[:2]).all()
    assert ground.area == pytest.approx(0.25 * np.count_nonzero(taskmap.rates), rel=0.01)
    assert "steady 100 L/ha" in " ".join((tmp_path / "cab-note-Fallow.txt").read_text().split())
    with pytest.raises(InputError, match="sprays nothing"):
        prepare_delivery(replace(taskmap, rates=0 * taskmap.rates), options)


@pytest.mark.parametrize("is_spots", [True, False])
def test_an_edit_of_0_holds_through_a_later_export(is_spots, small_map, tmp_path):
    taskmap, strip = spot_map(), shapely.box(45, 10, 48, 70)
    if not is_spots:
        profits = np.tile([0.0, 50.0], (small_map.layout.size, 1))
        curves = ProfitCurves(np.array([0.0, 200.0]), profits, "CAD")
        taskmap = replace(small_map, rates=np.full(len(profits), 200.0), curves=curves)
    edited, _ = with_edits(taskmap, [Edit(taskmap.field.frame.shapes_from_local(strip), "0")])
    write_gpkg(edited, tmp_path / "map.gpkg")
    stored = read_map(tmp_path / "map.gpkg").taskmap
    inside = np.random.default_rng(0).uniform([45.05, 10.05], [47.95, 69.95], (2000, 2)).T
    for file_format, options in (
        (None, {"terminal": "dji-agras"}),
        ("isoxml", {"max_cells": 20}),
        ("shapefile", {"max_polygons": 12, "min_patch": 3 if is_spots else 2000}),
    ):
        fitted = prepare_delivery(stored, ExportOptions(**options), file_format=file_format)
        assert fitted.exported.rates.any()
        assert not fitted.exported.rates_at(*inside).any(), options
    with pytest.raises(InputError, match="edited to 0"):
        prepare_delivery(stored, ExportOptions(terminal="xag"))

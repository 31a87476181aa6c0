"""Maps that are spread over several files: a task and its shapefile, a GeoTIFF and its notes."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from rasterio.transform import Affine

from prescription.base.errors import InputError
from prescription.taskmap import read_map
from prescription.taskmap.options import MapOptions
from tests.prescription.user_files import said, site

__all__ = ["said", "site"]

CASES = Path(__file__).parents[3] / "cases"
WEST, MIDDLE, EAST = ((lon, 52.1318987) for lon in (-106.633, -106.6318095, -106.6305))
L_HA = MapOptions(rate_unit="l/ha")


@pytest.fixture
def task(tmp_path):
    """The task that points to a shapefile, with some of its text replaced."""
    source = CASES / "field-reports" / "linked-shapefile" / "TASKDATA"
    folder = Path(shutil.copytree(source, tmp_path / "TASKDATA"))

    def changed(*pairs):
        text = (source / "TASKDATA.XML").read_text()
        for old, new in pairs:
            assert old in text
            text = text.replace(old, new)
        (folder / "TASKDATA.XML").write_text(text)
        return folder

    return changed


def rates(reading, *places):
    taskmap = reading.taskmap
    found = taskmap.rates_at(*taskmap.field.frame.to_local(*zip(*places, strict=True)))
    return found.round(2).tolist()


def test_a_task_that_points_to_a_shapefile(task, cli):
    reading = read_map(task())
    assert rates(reading, WEST, EAST) == [74.83, 112.25]
    taskmap = reading.taskmap
    assert (taskmap.name, taskmap.field.name, taskmap.product) == ("Spray", "North", "Mix")
    assert taskmap.has_boundary
    assert "561 L" in cli("inspect", task()).stdout


@pytest.mark.parametrize(
    "change",
    [
        ("<PDV ", '<PDV B="9000" '),
        ('<TZN A="0">', '<TZN A="0"><PDV A="0001" B="9000" C="PDT1"/></TZN><TZN A="1">'),
    ],
)
def test_a_default_zone_does_not_hide_the_shapefile(task, change):
    reading = read_map(task(('G="1"', 'G="1" H="0"'), change))
    assert rates(reading, WEST, EAST) == [74.83, 112.25]


def test_the_named_zip_is_preferred_and_no_temporary_folder_is_named(task, site, said):
    folder = task()
    parts = {it.name: it for it in folder.glob("zones.*")}
    shp = site.shapefile("rx", [shapely.box(-270, 115, 20, 305)], "Tgt_Rate_g", [10])
    inner = site.zip("rx.zip", {it.name: it for it in site.folder.glob(f"{shp.stem}.*")})
    members = {"TASKDATA.XML": folder / "TASKDATA.XML", **parts}
    assert said(read_map(site.zip("a.zip", members)).warnings, str(Path("a.zip", "zones.shp")))
    shutil.copy(inner, folder / "rxmap001.zip")
    for path in (folder, site.zip("b.zip", {**members, "RXMAP001.ZIP": inner})):
        reading = read_map(path)
        assert (rates(reading, WEST, EAST), reading.warnings) == ([93.54, 93.54], ())


def test_a_shapefile_is_never_guessed_among_several_or_taken_from_elsewhere(task, site):
    folder = task(("RXMAP001.ZIP", "../rx.shp"))
    site.shapefile("rx", [shapely.box(-270, 115, 20, 305)], "Tgt_Rate_g", [10])
    site.shapefile("TASKDATA/far", [shapely.box(900, 0, 999, 99)], "Tgt_Rate_g", [10])
    assert rates(read_map(folder), WEST) == [74.83]
    twin = site.shapefile("TASKDATA/twin", [shapely.box(-270, 115, 20, 305)], "Tgt_Rate_g", [10])
    with pytest.raises(InputError, match="several could be meant: 'twin', 'zones'"):
        read_map(folder)
    for shp in (twin, folder / "zones.shp"):
        shp.unlink()
    with pytest.raises(InputError, match=r"column 'Tgt_Rate_g', in 'gal/ac', and no such map"):
        read_map(folder)


def test_the_unit_of_a_linked_shapefile_is_never_guessed(task, said):
    folder = task((' P151_rxunit="gal/ac"', ""))
    with pytest.raises(InputError, match="--rate-unit"):
        read_map(folder)
    reading = read_map(folder, L_HA)
    assert rates(reading, WEST) == [8]
    assert not said(reading.warnings, "ignored")


@pytest.mark.parametrize("boundary", ['<PLN A="1">', '<PLN A="10">'], ids=["bounded", "unbounded"])
def test_a_task_map_keeps_its_obstacles_and_guidance(task, said, boundary):
    well = f'<PNT A="5" B="Well" C="{MIDDLE[1]}" D="{MIDDLE[0]}"/>'
    ends = "".join(f'<PNT A="2" C="{lat}" D="-106.6338"/>' for lat in (52.131, 52.132))
    more = f'{well}<LSG A="5" B="Up">{ends}</LSG></PFD>'
    reading = read_map(task(('<PLN A="1">', boundary), ("</PFD>", more)))
    assert rates(reading, WEST, MIDDLE) == [74.83, 0]
    assert [line.name for line in reading.taskmap.field.guidance] == ["Up"]
    assert said(reading.warnings, "'Well'")


def test_a_repair_in_a_zip_names_the_zip(site):
    path = CASES / "field-reports" / "zipped-zones.zip"
    (warning,) = read_map(path).warnings
    assert warning.startswith(f"{path / 'zones.shp'}: the outline")
    (warning,) = read_map(outer := site.zip("outer.zip", {"in.zip": path})).warnings
    assert warning.startswith(str(outer / "in.zip" / "zones.shp"))


def test_a_map_with_a_short_dbf_is_refused():
    with pytest.raises(InputError, match="has 3 shapes, but"):
        read_map(CASES / "outside-assumptions" / "short-dbf.shp", L_HA)


def test_a_folder_without_a_map_says_what_it_holds(site):
    with pytest.raises(InputError, match=r"holds no map, only rx\.tab"):
        read_map(site.write("in/rx.tab", "!table").parent)


def test_no_data_that_is_stated_beside_a_geotiff():
    path = CASES / "outside-assumptions" / "side-nodata.tif"
    with rasterio.open(path) as image:
        theirs = image.read(1, masked=True)
    assert theirs.mask.any()
    assert read_map(path, L_HA).taskmap.rates.tolist() == theirs.filled(0)[::-1].ravel().tolist()


def test_a_mask_scale_and_unit_beside_a_geotiff(site):
    path, place = site.folder / "rx.tif", Affine(10, 0, 388_000, 0, -10, 5_777_000)
    about = {"width": 3, "height": 1, "count": 1, "dtype": "uint8", "crs": "EPSG:32613"}
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK="NO"),
        rasterio.open(path, "w", transform=place, **about) as image,
    ):
        image.write(np.array([[10, 20, 30]], np.uint8), 1)
        image.write_mask(np.array([[True, True, False]]))
    assert path.with_suffix(".tif.msk").exists()
    band = '<PAMRasterBand band="1"><Scale>5</Scale><UnitType>L/ha</UnitType></PAMRasterBand>'
    site.write("rx.tif.aux.xml", f"<PAMDataset>{band}</PAMDataset>")
    taskmap = read_map(path).taskmap
    assert taskmap.rates.tolist() == [50, 100, 0]
    assert taskmap.field.area_ha == pytest.approx(0.02, rel=0.01)

"""Each kind of file that --earlier takes."""

import json

import numpy as np
import pytest
import rasterio
import shapely

from benchmarks.fields import SMALL, small_job
from prescription import Job, build
from prescription.base.errors import InputError
from prescription.base.messages import Remarks
from prescription.density.cells import Cells
from prescription.pipeline.earlier import read_earlier
from prescription.survey import read_field


@pytest.fixture(scope="module")
def last_year(tmp_path_factory):
    """The job and folder of a build whose weeds are in the west."""
    folder = tmp_path_factory.mktemp("earlier")
    places = np.random.default_rng(0).permutation(3600)[:80]
    job = small_job(folder, places, {"count": np.where(places % 60 < 25, 300, 0)}) | {"quadrat": 1}
    build(Job.parse(job | {"out": folder / "build"}))
    return job, folder / "build"


def read(job, path):
    job = Job.parse(job | {"earlier": path})
    cells = Cells.of(read_field(job).field, SMALL.cell_m)
    return read_earlier(job, cells, 0.0, Remarks()), cells.centres_m[0]


@pytest.mark.parametrize("part", ["", "density.tif", "TASKDATA", "shapefile", "dose.tif"])
def test_every_part_of_a_build_shows_its_weeds(last_year, part):
    job, folder = last_year
    earlier, x_m = read(job, folder / part)
    assert earlier.is_density == (part in ("", "density.tif"))
    assert earlier.amount[x_m < 80].mean() > 10 * earlier.amount[x_m > 200].mean()


def test_outlines_are_patches_but_the_boundary_is_none(last_year, tmp_path):
    job, _ = last_year
    frame = read_field(Job.parse(job)).field.frame

    def file_of(*boxes):
        shapes = [frame.shapes_from_local(shapely.box(*it)).__geo_interface__ for it in boxes]
        features = [{"type": "Feature", "properties": {}, "geometry": it} for it in shapes]
        path = tmp_path / "patches.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path

    earlier, _ = read(job, file_of((51, 51, 99, 99), SMALL.bounds_m))
    assert earlier.weedy.sum() == 10 * 12
    with pytest.raises(InputError, match="does not overlap"):
        read(job, file_of((5000, 50, 5100, 100)))


@pytest.mark.parametrize("name", ["nowhere", "report.html", "../survey.csv"])
def test_what_is_no_map_is_refused(last_year, name):
    job, folder = last_year
    with pytest.raises(InputError) as error:
        read(job, folder / name)
    assert error.value.setting == "earlier"


def test_a_build_writes_each_cells_interval(last_year):
    with rasterio.open(last_year[1] / "interval.tif") as file:
        low_m2, high_m2 = file.read()
        assert file.descriptions[1].startswith("90% quantile")
    assert (low_m2 <= high_m2).all()
    assert high_m2[:, 50:].mean() < 200 < high_m2[:, :15].mean()

import numpy as np
import pytest
import shapely

from prescription.base.errors import InputError


@pytest.fixture
def boundary(site):
    return site.box(0, 0, 60, 40)


def plants(estimate):
    return estimate.density.mean_m2.sum() * estimate.density.cells.grid.cell_m**2


def test_points_outlines_and_a_table_count_the_same_plants(site, boundary):
    xy_m = np.random.default_rng(0).uniform((10, 20), (30, 35), (600, 2))
    points = shapely.points(xy_m)
    table = site.folder / "found.csv"
    table.write_text("x,y\n" + "".join(f"{site.west + x},{site.south + y}\n" for x, y in xy_m))
    files = [
        site.shapes(points),
        site.shapes(shapely.buffer(points, 0.05, quad_segs=1), "leaves.geojson"),
        site.shapes([shapely.multipoints(xy_m)], "one.geojson"),
        table,
    ]
    found = [site.estimate(f, detections="plants", boundary=boundary, crs=site.crs) for f in files]
    for estimate in found:
        assert plants(estimate) == pytest.approx(600)
        assert np.abs(estimate.density.mean_m2 - found[0].density.mean_m2).sum() < 8
        assert site.at(estimate.density, [40, 20], [27, 13]).tolist() == [0, 0]
        assert "--flown" in estimate.warnings[0]


def test_classes_and_amounts(site, boundary):
    points = shapely.points([(5, 5), (15, 5), (25, 5), (500, 5)])
    path = site.shapes(points, label=["Wild oat", "barley", "thistle", "thistle"], n=[3, 50, 4, 9])
    options = {"detections": "plants", "boundary": boundary, "cell": 2}
    with pytest.raises(InputError, match=r"'barley'.*--weed-codes"):
        site.estimate(path, **options)
    with pytest.raises(InputError, match="is of class 'dock'"):
        site.estimate(path, **options, weed_codes="dock")
    assert plants(site.estimate(path, **options, weed_codes="all")) == pytest.approx(3)
    estimate = site.estimate(path, **options, weed_codes="wild_oat,Thistle", amount_column="n")
    assert plants(estimate) == pytest.approx(7)
    assert any("(4) outside the field" in note for note in estimate.notes)


def test_patches_cover_their_area_once(site, boundary):
    large = [shapely.box(10, 20, 30, 35), shapely.box(20, 20, 35, 35)]
    leaves = [shapely.box(x, 5, x + 0.05, 5.05) for x in range(5, 55)]
    bow_tie = shapely.Polygon([(40, 10), (50, 20), (50, 10), (40, 20)])
    options = {"detections": "patches", "boundary": boundary, "full_density": 400}
    for shapes, area_m2 in ((large, 375), (leaves, 0.125), ([bow_tie], 50)):
        estimate = site.estimate(site.shapes(shapes), **options)
        assert plants(estimate) == pytest.approx(400 * area_m2, rel=0.02)


def test_zones_with_their_own_densities(site, boundary):
    path = site.shapes([shapely.box(15, 22, 25, 32), shapely.box(10, 20, 30, 35)], dens=[90, 20])
    options = {"detections": "patches", "boundary": boundary, "amount_column": "dens"}
    density = site.estimate(path, "density", **options).density
    assert site.at(density, [20, 12, 20], [27, 27, 13]) == pytest.approx([90, 20, 0], rel=0.005)
    with pytest.raises(InputError, match="--band-means density"):
        site.estimate(path, **options)


def test_ground_not_flown_is_filled(site, boundary):
    path = site.shapes(shapely.points(np.random.default_rng(0).uniform(0, (30, 40), (2400, 2))))
    flown = site.box(0, 0, 30, 40, name="flown.geojson")
    estimate = site.estimate(path, detections="plants", boundary=boundary, flown=flown)
    assert estimate.observation.unseen_ha == pytest.approx(0.12, rel=0.03)
    assert site.at(estimate.density, 55, 20) == pytest.approx(2, rel=0.1)
    for options in ({"flown": flown}, {}):
        alone = site.estimate(path, detections="plants", **options)
        assert alone.density.cells.field.area_ha == pytest.approx(0.12, rel=0.13)
        assert "No boundary was given" in alone.warnings[0]


def test_refusals(site, boundary):
    points = site.shapes(shapely.points([(5, 5), (9, 9)]), n=[2, None])
    cases = {
        "--full-density": {"detections": "patches"},
        "holds no polygon": {"detections": "patches", "full_density": 9},
        "feature 2: column 'n' is blank": {"detections": "plants", "amount_column": "n"},
        "None of the 2 weeds": {"detections": "plants", "boundary": site.box(99, 0, 150, 40)},
        "--flown needs --detections": {"flown": boundary},
    }
    for message, options in cases.items():
        with pytest.raises(InputError, match=message):
            site.estimate(points, **options)


def test_a_negative_class_is_not_its_positive_twin(site):
    path = site.shapes(shapely.points([(5, 5), (9, 9), (20, 20)]), label=[1, -1, "1.0"])
    assert site.estimate(path, detections="plants", weed_codes="1").observation.count == 2
    path = site.shapes(shapely.points([(5, 5)]))
    assert site.estimate(path, detections="plants", weed_codes="all").observation.count == 1


@pytest.mark.parametrize(
    ("title", "weed", "crop"),
    [
        ("Name", "weed", "crop"),
        ("object", "weed", "crop"),
        ("Befund", "Distel", "Rübe"),
        ("pred_cls", 1, 0),
        ("weed", 1, 0),
    ],
)
def test_classes_are_found_in_a_column_of_any_name(site, boundary, title, weed, crop):
    points = shapely.points([(5 + 5 * n, 5) for n in range(6)])
    columns = {"type": ["plant"] * 6, title: [weed, weed, crop] * 2}
    path = site.shapes(points, image=["a", "b"] * 3, **columns)
    options = {"detections": "plants", "boundary": boundary}
    with pytest.raises(InputError, match=f"several classes in '{title}'"):
        site.estimate(path, **options)
    assert plants(site.estimate(path, **options, weed_codes=str(weed))) == pytest.approx(4)


def test_serial_names_and_pictures_are_no_classes(site, boundary):
    points = shapely.points([(5 + 5 * n, 5) for n in range(6)])
    path = site.shapes(points, Name=[f"weed {n}" for n in range(6)], shot=["D1.jpg", "D2.jpg"] * 3)
    assert plants(site.estimate(path, detections="plants", boundary=boundary)) == pytest.approx(6)


def test_a_patch_has_the_unit_in_its_columns_name(site, boundary):
    path = site.shapes([shapely.box(10, 10, 20, 20)], **{"1000 plants/ha": [50]})
    options = {"detections": "patches", "band_means": "density", "boundary": boundary}
    estimate = site.estimate(path, **options, amount_column="1000 plants/ha")
    assert plants(estimate) == pytest.approx(5 * 100, rel=0.02)

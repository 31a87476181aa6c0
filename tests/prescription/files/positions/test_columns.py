"""Positions as cameras, globes and notebooks write them."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer

from prescription.base.errors import InputError
from prescription.files.positions.points import read_points
from prescription.files.tables.numerals import read_angle

CASES = Path(__file__).parents[3] / "cases" / "robustness"
WEST = -(106 + 37 / 60 + 47.4 / 3600)


@pytest.mark.parametrize("name", ["counts-exiftool.csv", "counts-utm-google-earth.csv"])
@pytest.mark.parametrize("boundary", [None, CASES / "boundary.geojson"])
def test_other_spellings_give_the_same_positions(site, name, boundary):
    right, found = (site.read(CASES / it, boundary=boundary) for it in ("counts.csv", name))
    gaps_m = np.abs((found.surveys[0].xy_m @ [1, 1j])[:, None] - right.surveys[0].xy_m @ [1, 1j])
    assert gaps_m.shape == (30, 30)
    assert gaps_m.min(axis=1).max() < 0.25
    assert len(found.warnings) == len(right.warnings)


def test_lost_decimal_points_are_named(site):
    with pytest.raises(InputError, match=r"row 2: '-106.629.825'.*lost its decimal point"):
        site.read(CASES / "counts-lost-decimal.csv")


@pytest.mark.parametrize(
    "text",
    [
        "106-37-47.4W",
        "W106-37-47.4",
        "106-37.79 W",
        "106d 37m 47.4s W",
        "106d37m47.4sW",
        "W 106d 37m 47.4s",
        "-106d 37m 47.4s",
        "106d 37.79m W",
        "106 deg 37 min 47.4 sec West",
        "106 deg 37' 47.40\" W",
    ],
)
def test_spellings_of_an_angle(text):
    assert read_angle(text)[0] == pytest.approx(WEST, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "sign"),
    [("33d 30m 36s", 1), ("33d 30m 36s S", -1), ("33D 30M 36S N", 1), ("33d 30m 36 S", -1)],
)
def test_seconds_are_told_from_south(text, sign):
    assert read_angle(text)[0] == pytest.approx(sign * 33.51)


@pytest.mark.parametrize("text", ["26-05-28", "10-20", "5 m", "3-4 N", "12 min"])
def test_dates_and_ranges_are_no_angles(text):
    assert read_angle(text) is None


@given(st.text("0123456789 .,-_:dmsDMSNEW°'\"", max_size=16))
def test_any_text_is_an_angle_on_the_globe_or_none(text):
    angle = read_angle(text)
    assert angle is None or abs(angle[0]) <= 180


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec", "52,{a},{b},-106,{c},{d}"),
        ("Lat D,Lat M,Lat S,NS,Long D,Long M,Long S,EW", "52,{a},{b},N,106,{c},{d},W"),
        ("Latitude N,min,sec,Longitude W,min,sec", "52,{a},{b},106,{c},{d}"),
        ("Latitude,,,Longitude,,", "52,{a},{b},-106,{c},{d}"),
        ("lat deg,lat min,lon deg,lon min", "52,{ab},-106,{cd}"),
        ("GPSLatitude,GPSLongitude,GPSLatitudeRef,GPSLongitudeRef", "{lat},{lon},North,West"),
        ("GPSPosition", '"52 deg {a}\' {b}"" N, 106 deg {c}\' {d}"" W"'),
    ],
)
def test_angles_in_several_columns(site, header, row):
    lines = []
    for lon, lat, count in site.rows:
        ab, cd = (lat - 52) * 60, (-lon - 106) * 60
        parts = {"a": int(ab), "b": f"{ab % 1 * 60:.6f}", "c": int(cd), "d": f"{cd % 1 * 60:.6f}"}
        lines.append([row.format(ab=ab, cd=cd, lat=lat, lon=-lon, **parts), count])
    site.check(site.read(site.csv(f"{header},count", lines)))


@pytest.mark.parametrize(
    ("zone", "epsg", "place"),
    [
        ("55 H", 32755, (147.1, -35.2)),
        ("14S", 32614, (-98.5, 37.5)),
        ("55S", 32755, (147.1, -35.2)),
        ("32N", 32632, (9.5, 52.0)),
    ],
)
def test_a_zones_letter_gives_the_hemisphere(site, zone, epsg, place):
    east, north = Transformer.from_crs(4326, epsg, always_xy=True).transform(*place)
    rows = [(zone, f"{east + 9 * i:.2f} m E", f"{north + i * i:.2f} m N", i) for i in range(5)]
    assert read_points(site.csv("Zone,Easting,Northing,count", rows)).crs == f"EPSG:{epsg}"


def test_the_users_own_crs_comes_before_a_column_of_zones(site):
    rows = [
        ("13U", *xy, n) for xy, n in zip(site.to(site.xy, "EPSG:26713"), site.counts, strict=True)
    ]
    site.check(site.read(site.csv("Zone,Easting,Northing,count", rows), crs="EPSG:26713"), 0.01)

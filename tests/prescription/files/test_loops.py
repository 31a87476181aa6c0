"""A pond that a boundary walk goes round is a hole, and a second lap of the field is not."""

import numpy as np
import pytest
import shapely

from tests.prescription.user_files import GPX

FIELD = [(0, 0), (300, 0), (300, 200), (0, 200), (0, 0)]
POND_M2 = np.pi * 30**2


def pond(way, laps=1):
    angles = np.radians(-90 + way * np.linspace(0, 360 * laps, 60 * laps + 1))
    return (150, 100) + 30 * np.column_stack([np.cos(angles), np.sin(angles)])


def walked(*stretches, seed=0):
    line = shapely.LineString(np.concatenate(stretches)).segmentize(5)
    xy = shapely.get_coordinates(line)
    return xy + np.random.default_rng(seed).normal(0, 0.2, xy.shape)


def track(site, *segments, name="b.gpx"):
    fixes = ("".join(f'<trkpt lon="{x}" lat="{y}"/>' for x, y in site.to(it)) for it in segments)
    body = "".join(f"<trkseg>{it}</trkseg>" for it in fixes)
    return site.write(name, GPX.format(f"<trk>{body}</trk>"))


def detour(way, laps=1):
    return [(0, 0), (150, 0), *pond(way, laps), (151, 0), *FIELD[1:]]


def listed(site, *rings):
    return site.csv("lon,lat", site.to(np.concatenate(rings)).round(8), "b.csv")


def iso(site, ring):
    points = "".join(f'<PNT A="2" C="{y:.9f}" D="{x:.9f}"/>' for x, y in site.to(ring))
    return site.write(
        "TASKDATA/TASKDATA.XML",
        '<ISO11783_TaskData VersionMajor="3" VersionMinor="3" DataTransferOrigin="1">'
        f'<PFD A="PFD1" C="North" D="0"><PLN A="1"><LSG A="1">{points}</LSG></PLN></PFD>'
        "</ISO11783_TaskData>",
    )


FILES = {
    "detour": lambda site, way: track(site, walked(detour(way))),
    "twice round the pond": lambda site, way: track(site, walked(detour(way, 2))),
    "in the second lap": lambda site, way: track(site, walked(FIELD, detour(way))),
    "afterwards": lambda site, way: track(site, walked(FIELD, pond(way))),
    "two segments": lambda site, way: track(site, walked(FIELD), walked(pond(way))),
    "corners": lambda site, way: listed(site, FIELD, pond(way)),
    "keyhole": lambda site, way: site.geojson(shapely.Polygon([*FIELD, *pond(way)])),
    "task data": lambda site, way: iso(site, detour(way)),
}


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("file", FILES)
def test_a_loop_inside_the_field_is_a_hole(site, file, way):
    reading = site.field(FILES[file](site, way))
    field = reading.field
    middle = shapely.Point(field.frame.to_local(*site.to([(150, 100)])[0]))
    assert field.sprayable.distance(middle) > 29
    assert field.sprayable.area == pytest.approx(60_000 - POND_M2, abs=300)
    assert reading.warnings


@pytest.mark.parametrize("more", [FIELD, FIELD[:3], FIELD[:4], [*FIELD[:2], (300, 90)]])
def test_a_second_lap_or_part_of_one_is_still_field(site, more):
    field = site.field(track(site, walked(FIELD, more))).field
    assert field.area_ha == pytest.approx(6, abs=0.03)


def test_a_pause_breaks_no_walk_but_parts_two_ditches(site):
    paused = track(site, pond(1)[:25] - (90, -40), pond(1)[33:] - (90, -40), name="z.gpx")
    assert not site.field(no_spray=paused, buffer=1).field.may_spray(60, 140)
    ditches = track(site, [(20, 20), (120, 20)], [(120, 180), (20, 180)], name="z.gpx")
    field = site.field(no_spray=ditches, buffer=1).field
    assert field.may_spray([70, 70, 120], [20, 180, 100]).tolist() == [False, False, True]

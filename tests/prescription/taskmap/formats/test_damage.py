"""Damaged and odd task data: a clear refusal or a reported repair, and never a wrong rate."""

import shutil
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from prescription.base.errors import InputError
from prescription.taskmap import prepare_delivery, read_map, write_stick
from prescription.taskmap.formats.gpkg import write_gpkg
from prescription.taskmap.inspection import describe
from prescription.taskmap.options import ExportOptions

RATES = [100, 150, 200, 0, 0, 250]
ZONES = '<TZN A="1"><PDV A="0001" B="1000000"/></TZN><TZN A="3">'
TYPE_1 = {'I="2" J="0"': 'I="1"', '<TZN A="3">': ZONES}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({'E="3" F="2"': 'E="2000000000" F="2000000000"'}, "limit is 25,000,000"),
        ({'E="3"': 'E="0"'}, "column count"),
        ({'E="3"': 'E="2"'}, "has 24 bytes"),
        ({'C="0.00009"': 'C="NaN"'}, "line 12: the cell height"),
        ({'D="0.000148"': 'D="-0.000148"'}, "cell width"),
        ({'D="0.000148"': 'D="0.9"'}, "spans 185 km"),
        ({'GRD A="52.0"': 'GRD A="520"'}, "latitude"),
        ({'I="2" J="0"': 'I="2" J="9"'}, "template zone is 9"),
        ({'I="2"': 'I="3"'}, "grid type"),
        ({'G="GRD00001"': 'G="../TASKDATA/GRD00001"'}, "is missing"),
        ({"<PDT": '<XFR A="PDT00001" B="1"/><PDT'}, "PDT00001.XML is missing"),
        ({'<TZN A="3">': '<TZN A="0">'}, "two zones"),
        ({"<PDT": '<PFD A="PFD1" C="Twin" D="0"/><PDT'}, "two fields share"),
        ({'PDV A="0001"': 'PDV A="0010"'}, "DDI 16, and no volume, mass or count"),
        ({'PDV A="0001"': 'PDV A="one"'}, "hexadecimal"),
        ({"</TSK>.*": ""}, "cut short"),
        ({"<ISO": '<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><ISO'}, "entities"),
        ({"<ISO": '<!DOCTYPE a SYSTEM "other.dtd"><ISO'}, "entities or a DTD"),
        ({"Plot spray": "&nbsp;"}, "damaged"),
    ],
)
def test_faulty_xml_is_refused(example, changes, said):
    with pytest.raises(InputError, match=said):
        read_map(example(changes))


def test_a_negative_cell_is_refused_by_its_place(example):
    with pytest.raises(InputError, match=r"negative rate .* row 2 from the south, column 1"):
        read_map(example(grid=struct.pack("<6i", 1, 2, 3, -4, 5, 6)))


@pytest.mark.parametrize("rate", ["-1", "NaN", "inf", "1e99", "1,000", "1.000", "12.5", "", "١٢"])
def test_a_zone_s_rate_must_be_a_plain_count(example, rate):
    with pytest.raises(InputError, match=r"the rate \(PDV B\)"):
        read_map(example({**TYPE_1, 'B="1000000"': f'B="{rate}"'}, bytes([1] * 6)))


def test_a_code_without_a_zone(example):
    with pytest.raises(InputError, match="uses zone 7"):
        read_map(example(TYPE_1, bytes([1, 1, 7, 0, 0, 1])))
    reading = read_map(example(TYPE_1, bytes([1, 1, 255, 0, 0, 1])))
    assert reading.taskmap.rates.tolist() == [100, 100, 0, 0, 0, 100]
    assert "code 255 has no zone" in reading.warnings[0]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({'E="PFD1"': 'E="PFD2"'}, "refers to 'PFD2'"),
        ({'<PDT A="PDT1"': '<PDT A="PDT2"'}, "refers to 'PDT1'"),
        ({'J="3"': 'J="4"'}, "outside the field is missing"),
        ({'C="52.00018" D="5.000444"': 'C="51.9999" D="5.0002"'}, "crosses or touches itself"),
    ],
)
def test_a_repair_is_reported(example, changes, said):
    reading = read_map(example(changes))
    assert reading.taskmap.rates.tolist() == RATES
    assert said in " ".join(reading.warnings)


@pytest.mark.parametrize(
    ("changes", "encoding"),
    [
        ({}, "utf-8-sig"),
        ({}, "utf-16"),
        ({}, "utf-16-be"),
        ({"UTF-8": "ISO-8859-1"}, "latin-1"),
        ({}, "cp1252"),
        ({"^": "\r\n "}, "utf-8"),
        ({"$": "\0\0\0"}, "utf-8"),
        ({"VersionMajor": 'xmlns="urn:a" P094_Extra="1" VersionMajor'}, "utf-8"),
        ({'VersionMajor="3"': 'VersionMajor="2"', "<PDT": "<!-- a --><P231_Own/><PDT"}, "utf-8"),
    ],
)
def test_odd_but_clear_files_are_read(example, changes, encoding):
    reading = read_map(example({"Plot spray": "Höjd", **changes}, encoding=encoding))
    assert (reading.taskmap.name, reading.taskmap.rates.tolist()) == ("Höjd", RATES)
    assert bool(reading.warnings) == (encoding == "cp1252")


def test_a_default_zone_alone_is_a_flat_rate_on_the_field(example):
    changes = {"<GRD.*?>": "", 'G="1"': 'G="1" H="0"', 'B="0"': 'B="1200000"'}
    figures = describe(read_map(example(changes, grid=None)))
    assert (figures["max_rate"], figures["total"]) == (120, pytest.approx(120 * 0.0611, 1e-2))


def test_a_default_rate_is_reported_where_zones_leave_ground_bare(example):
    corners = [(52.0, 5.0), (52.0, 5.0001), (52.0001, 5.0001)]
    ring = "".join(f'<PNT A="2" C="{lat}" D="{lon}"/>' for lat, lon in corners)
    drawn = f'<PLN A="2"><LSG A="1">{ring}</LSG></PLN>'
    zone = f'<TZN A="1">{drawn}<PDV A="0001" B="9" C="PDT1"/></TZN>'
    changes = {"<GRD.*?>": zone, 'G="1"': 'G="1" H="0"', 'B="0"': 'B="1200000"'}
    (warning,) = read_map(example(changes, grid=None)).warnings
    assert "120 L/ha by default, as it may where no zone is drawn" in warning


def test_a_pond_in_the_field_is_keep_out_ground(example):
    corners = [(52.0, 5.0), (52.0, 5.0001), (52.0001, 5.0001), (52.0001, 5.0)]
    ring = "".join(f'<PNT A="2" C="{lat}" D="{lon}"/>' for lat, lon in corners)
    taskmap = read_map(
        example({"</PFD>": f'<PLN A="3"><LSG A="1">{ring}</LSG></PLN></PFD>'})
    ).taskmap
    places_m = taskmap.field.frame.to_local([5.00005, 5.00014], [52.00005] * 2)
    assert taskmap.rates_at(*places_m).tolist() == [0, 100]


@pytest.fixture(scope="module")
def originals(small_map, tmp_path_factory):
    """Our own files of every kind, each in a folder of its own."""
    folders = {}
    for kind in ("grid1", "grid2", "polygons", "shapefile", "geojson", "geotiff", "zip", "gpkg"):
        folders[kind] = folder = tmp_path_factory.mktemp(kind)
        is_xml = kind in ("grid1", "grid2", "polygons")
        options = ExportOptions(isoxml_map=kind if is_xml else None)
        file_format = "isoxml" if is_xml or kind in ("zip", "gpkg") else kind
        if kind == "gpkg":
            write_gpkg(small_map, folder / "map.gpkg")
        else:
            delivery = prepare_delivery(small_map, options, file_format=file_format)
            write_stick([delivery], folder, zipped=kind == "zip")
    return folders


def copy_of(folder, target):
    """A copy of a folder, the files in it that hold the map, and the path to read."""
    shutil.copytree(folder, target)
    files = sorted(file for file in target.rglob("[!.]*.*") if file.suffix != ".txt")
    return files, files[0] if files[0].suffix == ".zip" else target


def read_or_refuse(path):
    try:
        reading = read_map(path)
        describe(reading)
    except InputError:
        return None
    return reading


def assert_right_or_reported(reading, small_map):
    if reading and not reading.warnings:
        lon, lat = small_map.field.frame.from_local([20, 60, 40, 135, 90], [20, 20, 150, 10, 60])
        rates = reading.taskmap.rates_at(*reading.taskmap.field.frame.to_local(lon, lat))
        assert rates.tolist() == [100, 150, 200, 0, 0]


@settings(max_examples=80)
@given(st.data())
def test_a_file_cut_short_or_lost_gives_no_silent_wrong_rate(originals, small_map, fresh, data):
    files, path = copy_of(originals[data.draw(st.sampled_from(sorted(originals)))], fresh())
    file = data.draw(st.sampled_from(files))
    if (size := data.draw(st.none() | st.integers(0, file.stat().st_size))) is None:
        file.unlink()
    else:
        file.write_bytes(file.read_bytes()[:size])
    assert_right_or_reported(read_or_refuse(path), small_map)


@settings(max_examples=100)
@given(st.data())
def test_a_spoilt_attribute_gives_no_silent_wrong_rate(originals, small_map, fresh, data):
    _, path = copy_of(
        originals[data.draw(st.sampled_from(["grid1", "grid2", "polygons"]))], fresh()
    )
    tree = etree.parse(main := path / "TASKDATA/TASKDATA.XML")
    tag = data.draw(st.sampled_from(sorted({element.tag for element in tree.iter()})))
    element = data.draw(st.sampled_from(list(tree.iter(tag))))
    key = data.draw(st.sampled_from(sorted(element.attrib)))
    junk = data.draw(st.sampled_from([None, "", "-1", "NaN", "1e400", "9" * 30, "x", "PFD9", "²"]))
    del element.attrib[key]
    if junk is not None:
        element.set(key, junk)
    tree.write(main)
    assert_right_or_reported(read_or_refuse(path), small_map)


@settings(max_examples=100)
@given(st.data())
def test_flipped_bytes_never_crash_and_checksummed_files_notice(originals, small_map, fresh, data):
    kind = data.draw(st.sampled_from(sorted(originals)))
    files, path = copy_of(originals[kind], fresh())
    file = data.draw(st.sampled_from(files))
    content = np.fromfile(file, np.uint8)
    rng = np.random.default_rng(data.draw(st.integers(0, 2**32)))
    content[rng.integers(len(content), size=3)] = rng.integers(256, size=3)
    content.tofile(file)
    reading = read_or_refuse(path)
    # Elsewhere a changed byte can be another well-formed rate, which no reader can know.
    if kind in ("zip", "gpkg"):
        assert_right_or_reported(reading, small_map)
    elif reading:
        assert np.isfinite(reading.taskmap.rates).all()

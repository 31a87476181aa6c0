"""Settings as flags and job files give them."""

import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from prescription import InputError, Job
from prescription.base.options.job_file import job_text


def from_file(tmp_path, text, encoding="utf-8", **flags):
    path = tmp_path / "job.toml"
    path.write_bytes(text.encode(encoding))
    return Job.parse(flags, file=path)


def test_flags_win_and_paths_are_relative_to_the_file(tmp_path):
    text = 'boom = 36\nmin-dose = 0.3\nboundary = "b.shp"\nno_spray = "d.kml"\ncrop = "c.toml"'
    job = from_file(tmp_path, text, boom="18", carrier=None)
    assert (job.boom, job.min_dose, job.boundary) == (18, 0.3, tmp_path / "b.shp")
    assert (job.no_spray, job.crop) == ((tmp_path / "d.kml",), str(tmp_path / "c.toml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_and_windows_line_ends_are_tolerated(tmp_path, encoding):
    job = from_file(tmp_path, 'Name = "Åker"\r\nsprayer = "PWM"\r\n', encoding)
    assert (job.name, job.sprayer) == ("Åker", "pwm")
    assert (tmp_path / "job.toml").read_bytes().startswith((codecs.BOM_UTF8, codecs.BOM_UTF16))


@pytest.mark.parametrize(
    ("text", "encoding", "repair"),
    [('name = "Åker"', "cp1252", "read as cp1252"), ('name\xa0=\xa0"Åker"', "utf-8", "no-break")],
)
def test_an_old_editors_file_is_repaired_and_that_is_said(tmp_path, text, encoding, repair):
    with pytest.warns(UserWarning, match=repair):
        assert from_file(tmp_path, text, encoding).name == "Åker"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("carier = 100", "'carier' is not a setting. Did you mean 'carrier'"),
        ('sprayer = "pmw"', "job.toml: sprayer: .*Did you mean 'pwm'"),
        ("min_dose = 50", "min_dose: 50 does not fit. It should be at most 1. .* share of"),
        ("crop_yield = 4000", "It should be at most 300 t/ha"),
        ('units = "us"\ncarrier = 0.1', "It should be at least 0.534533 gal/ac"),
        ('units = "us"\ncarrier = 8\nmin_carrier = 10', r"\(10 gal/ac\) is more than"),
        ("boom = nan", "not a number in m"),
        ("boom = true", "Give a value"),
        ('boom = "24,5"', "decimals with a point"),
        ("\n\nboom = 24,5", "line 3"),
        ("version = 2", "Upgrade weedrx"),
        ("origin = [13.1]", "Write it as LON,LAT"),
        ('heading = 3\nab_line = "1,2,3,4"', "Keep one"),
        ("carrier = 80\nmin_carrier = 100", "Raise --carrier"),
        ("min_dose = 0.1\nmin-dose = 0.2", "set twice"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        from_file(tmp_path, text)


def test_a_file_copied_out_of_a_chat_is_read(tmp_path):
    job = from_file(tmp_path, '```toml\ncrop = "\uff22arley"\ncrop_yield = "100 bu/ac"\n```\n')
    assert job.crop_yield == pytest.approx(5.380085)


def test_us_units():
    job = Job.parse(
        {"units": "us", "boom": "90", "carrier": 10, "speed": "10", "quadrat": "1", "buffer": "5 m"}
        | {"crop_yield": "100", "crop_price": "4", "herbicide_cost": "10", "crop_density": "20"}
    )
    assert (job.boom, job.carrier, job.speed) == pytest.approx((27.432, 93.53956, 16.09344))
    assert (job.quadrat, job.buffer) == pytest.approx((0.09290304, 5))
    # A bushel of barley is 48 lb.
    assert (job.crop_yield, job.crop_price) == pytest.approx((5.380085, 183.71855))
    assert (job.herbicide_cost, job.crop_density) == pytest.approx((24.710538, 215.27821))


def test_a_number_in_a_file_keeps_the_files_units(tmp_path):
    assert from_file(tmp_path, "boom = 24", units="us").boom == 24


@given(
    st.sampled_from(["metric", "us"]),
    st.text(min_size=1, max_size=20),
    st.floats(10, 90),
    st.sampled_from(["6", "3,4.5,3"]),
)
def test_a_written_job_reads_back_the_same(tmp_path, units, name, carrier, sections):
    settings = {"units": units, "name": name, "carrier": carrier, "sections": sections}
    job = Job.parse(settings | {"no_spray": [tmp_path / "a b.shp"], "origin": "-1.5,52"})
    again = from_file(tmp_path, job_text(job, tmp_path, heading="Test"))
    assert again.model_fields_set == job.model_fields_set
    assert (again.name, again.no_spray, again.origin) == (name, job.no_spray, (-1.5, 52))
    assert again.carrier == pytest.approx(job.carrier, 1e-11)
    assert again.sections == pytest.approx(job.sections, 1e-11)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"heading": "10"}, {"ab_line": "1,2,3,4"}),
        ({"model": "1 sph(50)"}, {"variogram_from": "nested.csv"}),
        ({"full_density": "80"}, {"ground_counts": "counts.csv"}),
    ],
)
def test_a_flag_wins_over_another_way_to_say_it_in_the_file(tmp_path, one, other):
    file = tmp_path / "job.toml"
    for stored, flag in ((one, other), (other, one)):
        file.write_text("".join(f'{key} = "{value}"' for key, value in stored.items()))
        assert Job.parse(flag, file=file).model_fields_set == set(flag)
        assert Job.parse(flag, over=Job.parse(stored)).model_fields_set == set(flag)


def test_a_list_of_files_may_be_written_with_commas(tmp_path):
    assert Job.parse({"weed": "a.toml,wild-oat, b.toml"}).weed == ("a.toml", "wild-oat", "b.toml")
    (tmp_path / "job.toml").write_text('weed = "wild-oat,b.toml"')
    weeds = Job.parse(file=str(tmp_path / "job.toml")).weed
    assert weeds == ("wild-oat", str(tmp_path / "b.toml"))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"boom": -1}, "boom: -1 does not fit"),
        ({"bom": 24}, "Did you mean 'boom'"),
        ({"carrier": 50, "min_carrier": 60}, "no dose has enough water"),
    ],
)
def test_a_job_made_in_python_refuses_bad_values_like_any_other(values, words):
    with pytest.raises(InputError, match=words):
        Job(**values)


def test_a_us_job_file_names_the_unit_of_each_bare_number(tmp_path):
    text = job_text(Job(units="us"), tmp_path, heading="")
    comments = {
        block.splitlines()[-1].strip("# ").split()[0]: " ".join(block.replace("#", "").split())
        for block in text.split("\n\n")
    }
    units = {"buffer": "ft", "quadrat": "ft²", "crop_price": "/bu", "sections": "ft"}
    assert all(f"Unit: {unit}." in comments[key] for key, unit in units.items())
    assert not any("in metres" in comments[key] or "m²" in comments[key] for key in units)


def test_latitude_first_is_explained():
    with pytest.raises(InputError, match=r"--origin: .* longitude first, as -98.73,48.12"):
        Job.parse({"origin": "48.12,-98.73"})

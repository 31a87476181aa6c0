import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from controller.position.nmea import Date, Fix, Heading, NmeaDecoder, NoFix, Speed
from controller.position.pose import Projection
from controller.receiver_check import check_stream
from prescription.taskmap import LocalFrame
from tests.controller.cab import sentence

GGA = "GPGGA,120000.00,4807.0380,N,01131.0000,E,1,08,0.9,50.0,M,45.0,M,,"


def decode(data):
    return NmeaDecoder().feed(data)


@pytest.mark.parametrize("step", [1, 1 << 20], ids=["byte by byte", "whole"])
def test_real_receivers(data, step):
    with (data / "nmea/EXPECTED.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert len(rows) == len(list(data.glob("nmea/*.log"))) > 0
    for row in rows:
        log = (data / "nmea" / row["file"]).read_bytes()
        report = check_stream((log[at : at + step], None) for at in range(0, len(log), step))
        assert report.fixes == int(row["gga_epochs"]), row["file"]
        assert report.sentences == int(row["checksum_valid_sentences"]), row["file"]
        for end, fix in (("first", report.first), ("last", report.last)):
            expected = [float(row[f"gga_{end}_{key}"]) for key in ("lon", "lat") if report.fixes]
            assert ([fix.lon_deg, fix.lat_deg] if fix else []) == pytest.approx(expected, abs=6e-8)


def test_every_field_agrees_with_pynmeagps(data):
    lines = (data / "nmea/rst39.log").read_bytes().splitlines(keepends=True)
    lines += (data / "nmea/skytraq-PX1172RH_DS.log").read_bytes().splitlines(keepends=True)
    kinds = set()
    for line in lines:
        for message in decode(line):
            theirs = NMEAReader.parse(line)
            kinds.add(theirs.msgID)
            if isinstance(message, Fix):
                ours = message.lon_deg, message.lat_deg, message.satellites, message.hdop
                assert ours == pytest.approx((theirs.lon, theirs.lat, theirs.numSV, theirs.HDOP))
            elif isinstance(message, Heading):
                assert message.heading_deg == getattr(
                    theirs, "headingT", getattr(theirs, "headt", 0)
                )
            elif isinstance(message, Speed) and theirs.msgID == "RMC":
                assert message.speed_m_s == pytest.approx(theirs.spd * 0.514444, abs=1e-4)
    assert kinds >= {"GGA", "RMC", "HDT", "THS"}


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ("4807.0380", "9967.0380"),
        ("4807.0380", "4860.0000"),
        ("4807.0380", "48O7.0380"),
        ("4807.0380", "-4807.038"),
        ("01131.0000", "18100.0000"),
        (",N,", ",,"),
        (",E,", ",N,"),
        ("120000.00", "250000.00"),
        ("120000.00", ""),
        ("0.9", "nan"),
        (",E,1,08,0.9,50.0,M,45.0,M,,", ""),
    ],
)
def test_a_right_checksum_does_not_excuse_a_wrong_field(good, bad):
    assert len(decode(sentence(GGA))) == 1
    assert decode(sentence(GGA.replace(good, bad))) == []


def test_a_wrong_checksum_is_counted():
    decoder = NmeaDecoder()
    assert decoder.feed(sentence(GGA).replace(b"4807", b"4808")) == []
    assert decoder.damaged == 1


@pytest.mark.parametrize("quality", [0, 6, 7, 8])
def test_positions_that_are_not_measured(quality):
    assert decode(sentence(GGA.replace(",1,08", f",{quality},08"))) == [NoFix(quality)]


def test_rmc_stands_in_only_for_a_receiver_without_gga():
    rmc = sentence("GPRMC,120000,A,4807.038,N,01131.000,W,10.0,84.4,010226,,,D") * 3
    assert decode(rmc)[-3:] == [
        Speed(pytest.approx(5.14444)),
        Date(1_769_947_200),
        Fix(43_200, pytest.approx(-11.516667), pytest.approx(48.1173), 2),
    ]
    assert sum(isinstance(message, Fix) for message in decode(sentence(GGA) + rmc)) == 1


@given(noise=st.binary(max_size=400), cut=st.integers(0, 500))
def test_noise_neither_hides_a_sentence_nor_fills_memory(noise, cut):
    decoder, stream = NmeaDecoder(), b"$" + noise + sentence(GGA)
    assert decoder.feed(stream[:cut]) + decoder.feed(stream[cut:]) == decode(sentence(GGA))
    decoder.feed(b"$" + b"A" * 1000)
    assert len(decoder._tail) < 210


@pytest.mark.parametrize("origin", [(13.1, 58.3), (-70.5, -33.85), (179.999, -17.0), (25.0, 70.0)])
def test_the_quick_projection_is_within_a_millimetre_of_proj(origin):
    frame = LocalFrame(*origin)
    forward, backward = Projection(frame), Projection(frame)
    for step in range(100):
        point = (7.3 + 5.1j) * step - 300
        lon, lat = map(float, frame.from_local(point.real, point.imag))
        assert abs(forward.to_local(lon, lat) - point) < 0.001
        assert abs(complex(*frame.to_local(*backward.from_local(point))) - point) < 0.001

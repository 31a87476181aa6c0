"""Position on a CAN bus. The fixed frames and their values are from CANboat and pysobus."""

import datetime
import itertools
import random
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller import Fix
from controller.position.can_bus import CanPositionDecoder
from controller.position.nmea import Date, NoFix, Roll, Speed
from tests.controller.cab import Cab
from tests.controller.peers import slcan

# A B&G ZG100, as candump recorded it.
ZG100 = [
    slcan(0x0DF8057F, data)
    for data in (
        "20 2B 00 74 40 A0 7C 97",
        "21 0A 00 10 FF ED F5 21",
        "22 E5 05 00 A9 F1 8F F6",
        "23 88 16 F6 90 BA C5 03",
        "24 00 00 00 00 12 FC 00",
        "25 BE 00 54 01 E1 F2 FF",
        "26 FF 00 FF FF FF FF FF",
    )
]
ZG100_RAPID = slcan(0x09F8017F, "E8 AC 51 19 BE AB 6D D5")
J1939_POSITION = slcan(0x18FEF31C, "3D 42 23 97 72 2E 72 4B")
DAYS = 20_600


def fast_packet(payload, source=0x1C):
    data = bytes([len(payload)]) + payload
    parts = [data[at : at + 7].ljust(7, b"\xff") for at in range(0, len(data), 7)]
    return b"".join(slcan(0x0DF80500 | source, bytes([0x40 + n]) + p) for n, p in enumerate(parts))


def gnss_position(lon, lat, time_s, method=4, source=0x1C):
    start = struct.pack(
        "<BHIqq", 0, DAYS, round(time_s * 1e4), round(lat * 1e16), round(lon * 1e16)
    )
    rest = struct.pack("<qBBBhhiBHH", 0, method << 4, 0xFC, 14, 80, 120, 0, 1, 0, 150)
    return fast_packet(start + rest, source)


def rapid(lon, lat):
    return slcan(0x09F8011C, struct.pack("<ii", round(lat * 1e7), round(lon * 1e7)))


def j1939(lon, lat):
    return slcan(0x18FEF31C, struct.pack("<II", round((lat + 210) * 1e7), round((lon + 210) * 1e7)))


def fixes(decoder, frames, start_s=0.0):
    found = [m for n, data in enumerate(frames) for m in decoder.feed(data, start_s + n / 10)]
    return [message for message in found if isinstance(message, Fix)]


def test_129029_as_canboat_reads_it():
    payload = bytes.fromhex(
        "e6f13a809cc60d001238aa49eb5107000c4495fb15b80040e133000000000013fc095a008c00ffffff7f00"
    )
    (fix,) = CanPositionDecoder(0).feed(fast_packet(payload), 0)
    assert (fix.lat_deg, fix.lon_deg) == pytest.approx((52.7461333, 5.1815566), abs=1e-7)
    assert (fix.time_s, fix.quality, fix.satellites, fix.hdop) == (23_112, 1, 9, 0.9)


def test_a_real_receivers_fast_packet_agrees_with_its_rapid_position():
    decoder = CanPositionDecoder(0)
    slow, *quick = fixes(decoder, [b"".join(ZG100), *[ZG100_RAPID] * 5])
    assert (slow.lat_deg, slow.lon_deg) == pytest.approx((42.4783, -71.4233), abs=1e-4)
    assert (quick[0].lat_deg, quick[0].lon_deg) == pytest.approx((slow.lat_deg, slow.lon_deg))
    assert [fix.time_s - slow.time_s for fix in quick] == pytest.approx([0.2, 0.3, 0.4, 0.5])


@pytest.mark.parametrize("lost", range(7))
def test_a_fast_packet_that_lacks_a_frame_is_dropped(lost):
    decoder = CanPositionDecoder(0)
    assert not fixes(decoder, ZG100[:lost] + ZG100[lost + 1 :])
    assert len(fixes(decoder, ZG100)) == 1


def test_j1939_position_speed_time_and_roll():
    decoder = CanPositionDecoder(0)
    fix = fixes(decoder, [J1939_POSITION] * 15)[0]
    assert (fix.lat_deg, fix.lon_deg, fix.quality) == pytest.approx((43.5670333, -83.4225806, 1))
    noon_s = datetime.datetime(2026, 6, 15, 12, 30, 10, tzinfo=datetime.UTC).timestamp()
    for identifier, data, expected in [
        (0x18FEE81C, "00 2D 00 0C FF FF FF FF", [Speed(pytest.approx(12 / 3.6))]),
        (0x18FEE61C, "28 1E 0C 06 3B 29 7D 7D", [Date(noon_s)]),
        (0x0CF0291C, "00 00 7D 00 80 7F 00 00", [Roll(5.0)]),
        (0x0CF0291C, "00 00 7D 00 80 7F 80 00", []),
        (0x0CF02980, "00 00 7D 00 80 7F 00 00", []),  # A sensor on the boom.
        (0x0CF0131C, "00 7D 18 79 FF FF 00 00", [Roll(pytest.approx(-2.0))]),
        (0x0DF1191C, "00 FF 7F 81 00 DB FE FF", [Roll(pytest.approx(-1.7, abs=0.05))]),
        (0x0DF1191C, "00 FF 7F FF 7F FF 7F FF", []),
        (0x09F8021C, "00 FC FF FF 4D 01 FF FF", [Speed(3.33)]),
        (0x18FEF31C, "FF FF FF FF FF FF FF FF", [NoFix(0)]),
    ]:
        assert decoder.feed(slcan(identifier, data), 1.5) == expected


@pytest.mark.parametrize(("method", "quality"), [(0, 0), (6, 6), (8, 8), (15, 0)])
def test_bare_positions_are_not_used_while_129029_has_no_measured_fix(method, quality):
    decoder = CanPositionDecoder(0)
    assert decoder.feed(gnss_position(10, 52, 100, method), 0) == [NoFix(quality)]
    assert not fixes(decoder, [rapid(10, 52)] * 50)


def test_a_backlog_of_bare_positions_is_not_taken_as_fresh():
    decoder = CanPositionDecoder(0)
    assert fixes(decoder, [J1939_POSITION] * 20)
    assert not any(decoder.feed(J1939_POSITION, 5.0 + n / 1000) for n in range(20))


def test_two_receivers_need_a_choice():
    both = [gnss_position(10, 52, n) + gnss_position(11, 52, n, source=0x80) for n in range(3)]
    unsure, chosen, wrong = (CanPositionDecoder(0, at) for at in (None, 0x80, 5))
    assert not fixes(unsure, both) and "28, 128" in unsure.problem(0.3)
    assert [fix.lon_deg for fix in fixes(chosen, both)] == pytest.approx([11] * 3)
    assert not fixes(wrong, both) and "only from 28, 128" in wrong.problem(0.3)


@pytest.mark.parametrize("kind", ["129029", "129025", "j1939"])
def test_the_map_is_followed_from_the_bus_despite_jitter(small_map, kind):
    cab, decoder = Cab(small_map, at=36 + 20j), CanPositionDecoder(0)
    jitter, numbers = random.Random(0), itertools.count()

    def from_the_bus():
        place = cab.frame.from_local(cab.position.real, cab.position.imag)
        data = {"129029": b"", "129025": rapid(*place), "j1939": j1939(*place)}[kind]
        if kind == "129029" or (kind == "129025" and next(numbers) % 10 == 0):
            data += gnss_position(*place, cab.clock_s)
        cab.core.receive_position(decoder.feed(data, cab.now_s + jitter.random() / 50), cab.now_s)

    cab.gps = from_the_bus
    cab.drive(90)
    _, place = cab.first(lambda rates: min(rates) > 190)
    assert place.imag == pytest.approx(100, abs=0.5)
    assert [s.speed_m_s for s in cab.samples[20:]] == pytest.approx(
        [12 / 3.6] * len(cab.samples[20:]), rel=0.05
    )
    assert cab.raised == []


@settings(max_examples=100, derandomize=True)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0x1F801, 0x1F802, 0x1F805, 0x1F119, 0xFEF3, 0xFEE8, 0xFEE6, 0xF029]),
            st.binary(max_size=8),
        ),
        max_size=40,
    )
)
def test_no_frame_breaks_it(frames):
    lines = [slcan(pgn << 8, data) for pgn, data in frames]
    for fix in fixes(CanPositionDecoder(0), lines):
        assert abs(fix.lat_deg) <= 90 and abs(fix.lon_deg) <= 180 and 0 <= fix.time_s <= 86_401

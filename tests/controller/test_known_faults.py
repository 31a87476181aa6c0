"""Fifteen faults that other rate controllers and NMEA readers have shipped."""

import dataclasses
import math
import struct
import threading

import numpy as np
import pytest

from controller import Alarm, State
from controller.consoles.aog_rc import rate_frame
from controller.consoles.isobus.commands import GroundSpeed
from controller.ports import Port, SerialLink
from controller.position.nmea import NmeaDecoder
from controller.position.receiver import FixClock
from prescription.base.errors import InputError
from tests.controller.cab import Cab
from tests.controller.peers import IsobusPeer, can_frames

BEFORE_MIDNIGHT = b"$GNGGA,235959.90,3351.0000,S,07030.0000,W,4,12,0.8,500.0,M,25.0,M,1.0,0001*57"
AFTER_MIDNIGHT = b"$GNGGA,000000.00,3351.0002,S,07030.0000,W,4,12,0.8,500.0,M,25.0,M,1.0,0001*5D"


def uniform(taskmap, rate_l_ha):
    rates = np.full_like(taskmap.rates, rate_l_ha)
    return dataclasses.replace(taskmap, rates=rates, label_rate=None)


@pytest.mark.parametrize(
    ("units", "sent"), [("gal/ac", b"$R,RC,100\r\n"), ("l/ha", b"$R,RC,935\r\n")]
)
def test_01_rate_nine_times_too_high(small_map, units, sent):
    assert (
        sent in Cab(uniform(small_map, 93.54), "raven", console_units=units).roll(1).bytes_since()
    )
    with pytest.raises(InputError, match="--console-units"):
        Cab(small_map, "raven", console_units=None)


@pytest.mark.parametrize("protocol", ["isobus", "aog-rc"])
def test_02_inner_sections_spray_while_swinging_backward(small_map, protocol):
    cab = Cab(small_map, protocol, at=30 + 40j, overlap_control=False).drive(10)
    cab.drive(2, radius_m=5)
    since_s = cab.now_s
    cab.drive(12, radius_m=5)
    seen = {tuple(rate > 0 for rate in rates) for t, _, rates in cab.trace if t > since_s}
    assert seen == {(False, False, True, True, True, True, True, True)}
    if protocol == "aog-rc":  # The open sections' middles are 4.5 m inboard to 10.5 m outboard.
        ratios = 0.1 + 0.7 + 1.3 + 1.9 + 2 + 2  # Capped at twice the speed.
        assert cab.peer.flow_l_min == pytest.approx(100 * 12 * 3 * ratios / 600, rel=0.02)


def test_03_heading_flips_after_reversing(small_map):
    cab = Cab(small_map, at=48 + 5j, overlap_control=False).drive(20).stand(2)
    assert cab.drive(-5, speed_m_s=1).core.state is State.REVERSING
    assert not any(cab.spraying)
    cab.stand(2).drive(10)
    assert cab.spraying == [100] * 4 + [150] * 4
    assert all(150 not in rates[:4] and 100 not in rates[4:] for *_, rates in cab.trace)
    assert all(math.cos(math.radians(sample.heading_deg)) > 0.999 for sample in cab.samples)


def test_04_connected_but_sections_do_not_switch(small_map):
    cab = Cab(small_map, at=72 + 40j, peer=IsobusPeer(condensed=False)).drive(15)
    assert cab.peer.open == [True] * 6 + [False] * 2
    cab = Cab(small_map, peer=IsobusPeer(condensed=False, switchable=False)).roll(2)
    assert "cannot be switched" in dict(cab.core.status(2).alarms)[Alarm.CONSOLE_UNFIT]


@pytest.mark.parametrize(
    ("sections", "ddi", "last_on", "last_off"),
    [
        (15, 290, 0xD5555555, 0xC5555555),
        (16, 290, 0x55555555, 0x15555555),
        (17, 291, 0xFFFFFFFD, 0xFFFFFFFC),
        (32, 291, 0x55555555, 0x15555555),
    ],
)
def test_05_trouble_at_16_sections(small_map, sections, ddi, last_on, last_off):
    cab = Cab(small_map, at=68.3 + 44j, peer=IsobusPeer(sections)).drive(12)
    assert cab.peer.open == [True] * (sections - 1) + [False]
    frames = {data for _, data in can_frames(cab.bytes_since())}
    assert {struct.pack("<HHI", 0x23, ddi, word) for word in (last_on, last_off)} <= frames


def test_06_isobus_speed_reads_zero_or_tenfold(small_map):
    speed = GroundSpeed()
    speed.line(1.0, 0.0)  # One metre, so that the distance's bytes differ from the speed's.
    assert speed.line(12 / 3.6, 0.0) == b"T0CFE49F78050DE8030000FFFD\r"
    cab = Cab(small_map)
    cab.peer.flow = 0.0
    assert b"T0CFE49F78050D" in cab.roll(5).bytes_since()
    assert "speed signal" in dict(cab.core.status(5).alarms)[Alarm.FLOW]


def test_07_the_target_rate_runs_away(small_map):
    for rate in (40_000, -1, math.nan):
        with pytest.raises(InputError):
            Cab(uniform(small_map, rate), "hardi")
    assert rate_frame(0, 16_777.216, 600, master=True, valve="standard")[3:6] == b"\xff\xff\xff"
    cab = Cab(small_map, "hardi")
    for rate, sent in ((40_000, 200), (-1, 0), (math.nan, 0), (math.inf, 200)):
        cab.core.set_manual_rate(rate)
        assert cab.roll(1).spraying == [sent] * 8


def test_08_flow_is_commanded_but_the_valve_never_moves(small_map):
    cab = Cab(small_map, "aog-rc")
    cab.peer.flow = 0.0
    assert cab.roll(4).alarms == {Alarm.FLOW}


@pytest.mark.parametrize(
    "source",
    [
        lambda cab: b"",
        lambda cab: cab.fix(time_s=43_201.9),
        lambda cab: b"$GPGGA,120000.00,,,,,0,00,,,M,,M,,*4B\r\n",
    ],
    ids=["silence", "one time stamp", "no fix"],
)
def test_09_gps_loss_goes_unnoticed(small_map, source):
    cab = Cab(small_map, "hardi").roll(2)
    assert all(cab.spraying)
    cab.gps = lambda: source(cab)
    assert not any(cab.roll(0.6).spraying)
    assert cab.core.state is State.NO_FIX


def test_10_position_falls_further_and_further_behind(small_map):
    cab, queued = Cab(small_map, at=36 + 80j).roll(2), []
    cab.gps = lambda: queued.append(cab.fix())
    cab.roll(5)
    since_s, cab.gps = cab.now_s, cab.fix
    cab.core.receive_gps(b"".join(queued), cab.now_s)
    cab.roll(0.3)
    assert len(queued) == 50
    assert {rate for t, _, rates in cab.trace if t >= since_s for rate in rates} - {0} == {200}

    cab = Cab(small_map).roll(1)
    cab.clock_rate = 0.9
    assert cab.roll(5).alarms == {Alarm.FIX_LATE}
    assert cab.roll(11).alarms == {Alarm.FIX_LATE, Alarm.FIX_STALE}
    assert not any(cab.spraying)


def test_11_crash_on_the_first_bytes(small_map):
    assert len(NmeaDecoder().feed(bytes.fromhex("C6 06 E6 FF") + BEFORE_MIDNIGHT)) == 1
    cab, random = Cab(small_map), np.random.default_rng(0)
    cab.gps = lambda: random.bytes(70)
    assert "baud rate" in dict(cab.roll(4).core.status(4).alarms)[Alarm.FIX_LOST]


def test_12_a_cut_off_sentence_is_believed():
    (fix,) = NmeaDecoder().feed(b"$GPGGA,120000,4807.038,N,01131.0" + BEFORE_MIDNIGHT + b"\r\n")
    assert fix.lon_deg == -70.5


def test_13_time_jumps_a_day_at_utc_midnight(small_map):
    clock = FixClock()
    for now_s, fix in enumerate(NmeaDecoder().feed(BEFORE_MIDNIGHT + AFTER_MIDNIGHT)):
        clock.accept(fix.time_s, now_s / 10)
    assert clock.interval_s == pytest.approx(0.1)
    cab = Cab(small_map)
    cab.clock_s = 86_398.0
    assert all(cab.roll(4).spraying) and cab.raised == []
    assert np.diff([sample.utc_s for sample in cab.samples]) == pytest.approx(0.1, abs=0.01)


def test_14_wrong_hemisphere_or_wrong_degrees():
    short = b"$GPGGA,120000.00,4521.3579,N,1026.6634,E,1,08,0.9,50.0,M,45.0,M,,*62"
    south_west, unpadded = NmeaDecoder().feed(BEFORE_MIDNIGHT + short)
    assert (south_west.lat_deg, south_west.lon_deg) == (-33.85, -70.5)
    assert unpadded.lon_deg == pytest.approx(10.44439)


def test_15_no_speed_from_an_older_receiver_and_a_hang_on_unplugging(monkeypatch):
    both = b"$GPVTG,90.0,T,,M,6.5,N,12.0,K*69$GPVTG,90.0,T,,M,6.5,N,12.0,K,A*04"
    assert [speed.speed_m_s * 3.6 for speed in NmeaDecoder().feed(both)] == pytest.approx([12, 12])

    monkeypatch.setattr("controller.ports.REOPEN_EVERY_S", 0.001)
    links, plugged, threads = [], threading.Semaphore(0), threading.active_count()

    def reopen():
        links.append(SerialLink("loop://", 9600))
        return links[-1]

    port = Port(reopen(), reopen, on_data=print, on_plug=lambda on: on and plugged.release())
    for _ in range(10):
        links[-1].close()
        assert plugged.acquire(timeout=60)
    port.close()
    assert len(links) == 11
    assert threading.active_count() <= threads

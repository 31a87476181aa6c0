"""The receiver's sentences as pynmeagps reads them, and real logs as routes."""

import csv
from datetime import UTC, date, datetime, time
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from hardware_sim.devices.nmea_log import read_recording
from hardware_sim.devices.receiver import GRADES, Receiver
from hardware_sim.faults import FAULTS, Fault, parse_faults, with_fix_faults
from hardware_sim.options import RigOptions
from hardware_sim.routes.route import Route
from prescription.base.errors import InputError
from prescription.taskmap import LocalFrame

FRAME = LocalFrame(-70.5, -33.85)
BEFORE_MIDNIGHT = datetime(2030, 12, 31, 23, 59, 59, tzinfo=UTC)


def bursts(receiver, route, count, frame=FRAME, seed=0):
    return list(islice(receiver.bursts(route, frame, BEFORE_MIDNIGHT, seed), count))


def parsed(burst):
    return [NMEAReader.parse(line) for line in burst.splitlines(keepends=True)]


def read(path, frame=FRAME, ahead_m=0.0):
    return read_recording(path, frame, latency_s=0.1, antenna_ahead_m=ahead_m)


def test_sentences_give_the_antennas_place_late(straight):
    receiver = Receiver(GRADES["exact"], 5, 0.25, antenna_ahead_m=2, dual_antenna=True)
    sent_s, burst = bursts(receiver, straight(heading_deg=270), 7)[6]
    gga, rmc, hdt = parsed(burst)
    assert sent_s == pytest.approx(1.2 + 0.25)
    assert (gga.time, rmc.date, gga.quality) == (time(0, 0, 0, 200_000), date(2031, 1, 1), 4)
    assert FRAME.to_local(gga.lon, gga.lat) == pytest.approx((-6, 0), abs=1e-3)
    assert (rmc.spd * 1.852, rmc.cog, hdt.headingT) == pytest.approx((12, 270, 270), abs=0.01)


def test_minutes_never_round_up_to_sixty(straight):
    frame = LocalFrame(9.999999999999, -43.99999999999)
    assert (
        b",4400.0000000,S,01000.0000000,E,"
        in bursts(Receiver(GRADES["exact"]), straight(), 1, frame)[0][1]
    )


def test_errors_have_their_size_and_drift_slowly():
    standing, receiver = Route(*np.zeros((3, 2))), Receiver(GRADES["sbas"], rate_hz=1)
    fixes = [[parsed(b)[0] for _, b in bursts(receiver, standing, 2, seed=s)] for s in range(100)]
    errors_m = np.array([[FRAME.to_local(fix.lon, fix.lat) for fix in pair] for pair in fixes])
    assert errors_m[:, 0].std() == pytest.approx(0.4, rel=0.15)
    assert np.diff(errors_m, axis=1).std() < 0.03


def test_faults_rewrite_fixes_into_valid_sentences(straight):
    ((_, burst),) = bursts(Receiver(GRADES["exact"]), straight(), 1)
    gga, rmc = parsed(with_fix_faults(burst, {"gps-no-fix"}))
    assert (gga.quality, gga.lat, rmc.status, rmc.lat) == (0, "", "V", "")
    gga, rmc = parsed(with_fix_faults(burst, {"gps-poor-fix"}))
    assert (gga.quality, gga.lat, rmc.posMode) == (6, -33.85, "E")
    for fix in parsed(with_fix_faults(burst, {"gps-jump"})):
        assert FRAME.to_local(fix.lon, fix.lat) == pytest.approx((0, -27.7), abs=0.1)


def test_faults_are_read_with_or_without_their_times():
    assert parse_faults(["GPS-silent@12.5+3s", "no-flow+2", "gps-jump"], 400, 0) == (
        Fault("gps-silent", 12.5, 3),
        Fault("no-flow", 200, 2),
        Fault("gps-jump", 300, 10),
    )
    assert parse_faults(["random"], 400, 1) == parse_faults(["random"], 400, 1)
    assert parse_faults(["random"], 400, 1) != parse_faults(["random"], 400, 2)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("gps-silnt", "gps-silent"),
        ("no-flow@soon", "NAME@START"),
        ("no-flow@500", "after the route"),
    ],
)
def test_a_bad_fault_is_explained(spec, words):
    with pytest.raises(InputError, match=words):
        parse_faults([spec], 400, 0)


def test_the_help_names_every_fault():
    assert all(name in RigOptions.model_fields["fault"].description for name in FAULTS)


def test_real_logs_are_sent_whole_and_traced_from_end_to_end(data):
    with (data / "nmea/EXPECTED.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if int(row["gga_epochs"]) > 2]
    assert len(rows) == 15
    for row in rows:
        path = data / "nmea" / row["file"]
        first, last = (
            [float(row[f"gga_{end}_{axis}"]) for axis in ("lon", "lat")]
            for end in ("first", "last")
        )
        frame = LocalFrame.near(*first)
        recording = read(path, frame)
        assert b"".join(burst for _, burst in recording.bursts) == path.read_bytes()
        ends_m = np.array([recording.route.x_m, recording.route.y_m])[:, [0, -1]].T
        # Some logs begin or end with an RMC alone, a second or two from the GGA.
        reach_m = 1 + 2 * np.abs(recording.route.speed_m_s).max()
        assert ends_m == pytest.approx(
            np.array([frame.to_local(*first), frame.to_local(*last)]), abs=reach_m
        ), path.name


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_a_log_that_reverses_over_midnight_keeps_its_heading(tmp_path, encoding):
    y_m = 10 * np.sin(np.linspace(0, np.pi, 201))
    receiver = Receiver(GRADES["rtk"], antenna_ahead_m=3)
    sent = bursts(receiver, Route(np.zeros(201), y_m, np.zeros(201)), 201)
    path = tmp_path / "back.nmea"
    path.write_bytes(b"".join(burst for _, burst in sent).decode().encode(encoding))
    recording = read(path, ahead_m=3)
    route = recording.route
    assert (recording.warnings, route.duration_s) == ((), pytest.approx(30, abs=0.11))
    assert np.abs(route.heading_rad).max() < 0.05
    assert route.y_m[110:291] == pytest.approx(y_m[10:191], abs=0.06)
    assert route.speed_m_s[-20] < -1


def test_a_log_from_elsewhere_or_with_no_fix_is_refused(data, tmp_path):
    with pytest.raises(InputError, match=r"recorded at -93\.7506,41\.5750"):
        read(data / "nmea/nmea-rtk.log")
    with pytest.raises(InputError, match="Cannot read"):
        read(tmp_path / "missing.log")


@given(
    st.lists(st.sampled_from([b"$GPGGA,", b"120000", b",", b"*4B", b"\r\n", b"\xff"]) | st.binary())
)
def test_a_file_of_noise_is_refused(tmp_path, pieces):
    (tmp_path / "noise").write_bytes(b"".join(pieces))
    with pytest.raises(InputError, match="fewer than two positions"):
        read(tmp_path / "noise")

"""One contract that every protocol's driver must keep."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import Alarm, State
from controller.consoles import PROTOCOLS
from controller.warnings import exit_warnings
from prescription.base.errors import InputError
from tests.controller.cab import Cab

pytestmark = pytest.mark.parametrize("protocol", PROTOCOLS)

ALL_100 = pytest.approx([100] * 8, rel=0.015)


@pytest.fixture
def cab(small_map, protocol):
    cab = Cab(small_map, protocol).roll(3)
    assert cab.spraying == ALL_100
    return cab


def is_off(rates):
    return not any(rates)


def test_follows_the_map_without_alarms(cab):
    cab.drive(95)
    assert cab.spraying == pytest.approx([200] * 8, rel=0.015)
    _, place = cab.first(lambda rates: min(rates) > 190)
    assert place.imag == pytest.approx(100, abs=0.35)
    assert cab.raised == exit_warnings(cab.core.status(cab.now_s)) == []


GPS_FAULTS = {
    "silence": (lambda cab: b"", 0.5, Alarm.FIX_LOST),
    "no fix": (lambda cab: cab.fix(quality=0), 0.0, Alarm.FIX_LOST),
    "dead reckoning": (lambda cab: cab.fix(quality=6), 0.0, Alarm.FIX_POOR),
    "bad geometry": (lambda cab: cab.fix(hdop=12), 0.0, Alarm.FIX_POOR),
    "frozen time": (lambda cab: cab.fix(time_s=43_202.9), 0.5, Alarm.FIX_STALE),
    "off the map": (lambda cab: cab.fix(point=cab.position - 500), 0.0, Alarm.OFF_MAP),
}


@pytest.mark.parametrize("fault", GPS_FAULTS)
def test_a_bad_fix_shuts_everything_in_time_and_recovers(cab, fault):
    source, noticed_after_s, alarm = GPS_FAULTS[fault]
    start_s, cab.gps = cab.now_s, lambda: source(cab)
    cab.roll(2)
    assert cab.first(is_off, start_s)[0] <= start_s + noticed_after_s + 0.2
    assert not any(cab.peer.open) and not any(cab.peer.rates_l_ha)
    assert alarm in cab.alarms
    cab.gps = cab.fix
    assert cab.roll(1).spraying == ALL_100
    assert cab.alarms == ({Alarm.FIX_JUMPED} if fault == "off the map" else set())


def test_an_unplugged_receiver_shuts_everything_at_once(cab):
    cab.gps = lambda: b""
    cab.core.gps_unplugged(cab.now_s)
    assert is_off(cab.roll(0.2).spraying)
    assert Alarm.GPS_UNPLUGGED in cab.alarms


def test_a_console_that_goes_quiet_is_still_told_all_off(cab, protocol):
    timeout_s = {"hardi": 1, "raven": 5, "aog-rc": 4, "aog-rc-udp": 4, "isobus": 1.6}[protocol]
    start_s, cab.console_speaks = cab.now_s, False
    cab.roll(timeout_s + 1)
    assert start_s + timeout_s / 2 < cab.first(is_off, start_s)[0] <= start_s + timeout_s + 0.2
    assert cab.core.state is State.NO_CONSOLE
    assert Alarm.CONSOLE_SILENT in cab.alarms


@pytest.mark.parametrize("port_fails", [False, True])
def test_a_console_that_returns_gets_all_off_first(cab, port_fails):
    cab.console_speaks = cab.console_hears = False
    if port_fails:
        cab.core.console_unplugged(cab.now_s)
    cab.roll(0.3 if port_fails else 7)
    assert cab.spraying == ALL_100
    assert cab.alarms & {Alarm.CONSOLE_SILENT, Alarm.CONSOLE_UNPLUGGED}
    assert cab.core.status(cab.now_s).actuals_l_ha == (None,) * 8
    assert "may still be spraying" in exit_warnings(cab.core.status(cab.now_s))[0]
    back_s, cab.console_speaks, cab.console_hears = cab.now_s, True, True
    cab.core.console_plugged(back_s)
    cab.roll(4)
    assert cab.first(is_off, back_s)[0] < cab.now_s
    assert cab.spraying == ALL_100
    assert cab.alarms == set()


def test_a_port_that_opens_again_gets_all_off_before_the_console_answers(cab):
    cab.console_speaks = cab.console_hears = False
    cab.core.console_unplugged(cab.now_s)
    cab.roll(0.3).console_hears = True
    cab.core.console_plugged(cab.now_s)
    assert is_off(cab.roll(0.2).spraying)


def test_a_lost_command_is_repeated(cab):
    cab.console_hears = False
    cab.core.pause()
    cab.roll(0.3).console_hears = True
    assert is_off(cab.roll(1.2).spraying)


def test_pause_and_shutdown(cab):
    cab.core.pause()
    assert is_off(cab.roll(0.2).spraying)
    cab.core.resume()
    assert cab.roll(0.5).spraying == ALL_100
    cab.core.shutdown()
    assert not cab.core.finished
    cab.roll(0.2)
    assert not any(cab.peer.open) and not any(cab.peer.rates_l_ha)
    status = cab.roll(0.8).core.status(cab.now_s)
    assert cab.core.finished and status.all_off_confirmed and exit_warnings(status) == []
    cab.core.resume()
    assert is_off(cab.roll(1).spraying)


@pytest.mark.parametrize(("hears", "speaks"), [(False, False), (True, False), (False, True)])
def test_all_off_is_not_confirmed_over_a_cable_that_was_just_cut(cab, hears, speaks):
    cab.console_hears, cab.console_speaks = hears, speaks
    cab.core.shutdown()
    status = cab.roll(3.3).core.status(cab.now_s)
    assert cab.core.finished and status.all_off_confirmed is False
    assert "may still be spraying" in exit_warnings(status)[0]


def test_a_first_all_off_that_is_lost_is_repeated(cab):
    cab.console_hears = False
    cab.core.shutdown()
    cab.roll(0.3).console_hears = True
    assert is_off(cab.roll(1.5).spraying)
    assert cab.core.status(cab.now_s).all_off_confirmed


@pytest.mark.parametrize("clock_runs_on", [True, False])
@pytest.mark.parametrize("seconds", [3, 14_400])
def test_a_sleep_leaves_a_gap_and_no_invented_track(cab, seconds, clock_runs_on):
    before, last = cab.core.status(cab.now_s), cab.samples[-1]
    cab.now_s += seconds * clock_runs_on
    cab.clock_s += seconds
    cab.position += 10j
    cab._next_fix_s, woke_s = cab.now_s, cab.now_s
    cab.roll(0.3)
    sprayed = [sample for sample in cab.samples if sample.y_m < last.y_m + 5]
    assert sprayed[-1].y_m < last.y_m + 1 and sprayed[-1].utc_s < last.utc_s + 0.3
    assert not any(sprayed[-1].targets_l_ha)
    assert cab.core.status(cab.now_s).applied_l < before.applied_l + 0.5
    if clock_runs_on:
        assert cab.first(is_off, woke_s)[0] < woke_s + 0.1
        assert cab.core.state is State.STALLED and Alarm.STALLED in cab.alarms
        assert cab.roll(5).spraying == ALL_100


def test_a_manual_rate_is_capped_and_obeys_keep_out_ground(small_map, protocol):
    cab = Cab(small_map, protocol, at=90 + 30j)
    cab.core.set_manual_rate(5000)
    assert cab.drive(15).spraying == pytest.approx([200] * 8, rel=0.015)
    assert is_off(cab.drive(15).spraying)


def test_flow_that_does_not_follow_raises_an_alarm_and_goes_into_the_record(cab):
    cab.peer.flow = 0.0
    cab.roll(6)
    assert cab.alarms == {Alarm.FLOW}
    assert cab.samples[-1].applied_l_ha == (0,) * 8
    cab.peer.flow = 0.9
    assert cab.roll(3).alarms == set()


def test_rounding_never_exceeds_the_map(small_map, protocol):
    taskmap = dataclasses.replace(small_map, rates=np.full_like(small_map.rates, 149.96))
    cab = Cab(taskmap, protocol).roll(3)
    assert 149 <= max(cab.spraying) <= 149.96 * (1.001 if "aog-rc" in protocol else 1)


def test_rates_too_fine_for_the_wire_are_refused(small_map, protocol):
    injected = dataclasses.replace(small_map, rates=small_map.rates / 400, metered="product")
    if protocol in ("hardi", "raven"):
        with pytest.raises(InputError, match="steps of"):
            Cab(injected, protocol)
    else:
        assert Cab(injected, protocol).roll(3).spraying == pytest.approx([0.25] * 8, rel=0.015)


def test_answers_may_come_a_byte_at_a_time_among_noise(small_map, protocol):
    cab = Cab(small_map, protocol)
    whole = cab.core.receive_console

    def in_pieces(data, now_s):
        for byte in b"\xc6\x06\r" + data:
            whole(bytes([byte]), now_s)

    cab.core.receive_console = in_pieces
    assert cab.roll(4).spraying == ALL_100
    assert cab.core.status(cab.now_s).actuals_l_ha == ALL_100


@given(edits=st.lists(st.tuples(st.integers(0, 4000), st.binary(max_size=3)), max_size=6))
def test_damaged_answers_never_crash_it_or_raise_the_rate(small_map, protocol, edits):
    cab = Cab(small_map, protocol)
    whole = cab.core.receive_console

    def damaged(data, now_s):
        data = bytearray(data)
        for at, replacement in edits:
            data[at % len(data) : at % len(data) + 1] = replacement or b"0"
        whole(bytes(data), now_s)

    cab.core.receive_console = damaged
    cab.roll(0.8)
    assert max(cab.core.status(cab.now_s).targets_l_ha) <= 200

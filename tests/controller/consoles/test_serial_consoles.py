"""The three RS-232 protocols against frames from captures, manuals and firmware."""

import re

import pytest

from controller import Alarm, Settings
from controller.consoles import PROTOCOLS
from controller.consoles.aog_rc import Relays, datagrams, rate_frame, relay_frame
from controller.consoles.base import Command
from controller.warnings import startup_warnings
from prescription.base.errors import InputError
from tests.controller.cab import Cab
from tests.controller.peers import AogPeer, HardiPeer, hardi

REAL_BOOM = "6A,24.00,08,04,06,06,08,08,06,06,04,12,12,12,12,12,A"


def console(protocol, sections=8, **settings):
    sections_m = (24 / sections,) * sections
    settings = {"valve": "standard", "inverted_relays": ()} | settings
    return PROTOCOLS[protocol](Settings(protocol=protocol, sections_m=sections_m, **settings))


def test_hardi_keeps_its_round_in_order_at_5_hz(small_map):
    cab = Cab(small_map, "hardi").roll(3)
    codes = b" ".join(re.findall(rb"\x02(6.)", cab.bytes_since(1.0)))
    assert codes.count(b"68 69 6C 6B 6D") in (9, 10)


def test_hardi_describes_its_boom(small_map):
    peer = HardiPeer()
    peer.boom = REAL_BOOM
    assert hardi("A0D", REAL_BOOM).endswith(b"\x0320\x04")
    for agreeing in ({}, {"boom_m": 24}, {"sections": 8}, {"boom_m": 24, "sections": 8}):
        cab = Cab(small_map, "hardi", peer=peer, **agreeing).roll(1)
        assert cab.core.settings.sections_m == (2, 3, 3, 4, 4, 3, 3, 2)
    for given, words in (
        ({"boom_m": 36}, "24 m, not 36 m"),
        ({"sections": 6}, "8 sections, not 6"),
    ):
        cab = Cab(small_map, "hardi", peer=peer, **given).roll(1.2)  # The peer was left spraying.
        assert words in dict(cab.core.status(1).alarms)[Alarm.CONSOLE_UNFIT]
        assert not any(cab.spraying)
    fixed = Cab(small_map, "hardi", peer=peer, sections=(3.0,) * 8).roll(1)
    assert fixed.core.settings.sections_m == (3,) * 8
    assert all(fixed.spraying)


def test_hardi_is_not_fooled_by_an_echo_a_bad_checksum_or_a_steady_zero():
    driver = console("hardi")
    driver.receive(driver.transmit(Command.all_off(8), 0.0), 0.0)
    driver.receive(hardi("A0D", REAL_BOOM).replace(b"24", b"25"), 0.0)
    assert not driver.ready(0.0)
    driver.receive(hardi("A0D", REAL_BOOM) + b"\x01A0D\x0269,0.01500,0.00000,A\x0353\x04", 0.0)
    driver.receive(hardi("V0C", "68,0.0150") + hardi("N0C", "6C"), 0.9)
    assert driver.ready(1.5)
    assert driver.reported_l_ha == [None] * 8


def test_a_section_that_does_not_switch_raises_an_alarm(small_map):
    cab = Cab(small_map, "hardi").roll(1)
    cab.core.receive_console(hardi("A0D", "6B,1,1,0,1,1,1,1,1,0,0,0,0,0,A"), cab.now_s)
    assert "Section 3" in dict(cab.roll(3.5).core.status(cab.now_s).alarms)[Alarm.SECTIONS]


def test_raven_frames():
    driver, command = console("raven", console_units="l/ha"), Command((True,) * 8, (123.4,) * 8, 3)
    assert driver.transmit(command, 0.0) == b"$R,RC,0\r\n"
    assert driver.transmit(command, 0.1) == bytes.fromhex("24 52 2C 52 43 2C 31 32 33 34 0D 0A")
    driver.receive(b"$R114-,C1,\x83,\x88,600\r\n$R047F,AR,1230,0\r\n", 0.2)
    assert driver.reported_l_ha == pytest.approx([123] * 8)


def test_raven_stops_the_whole_boom_for_keep_out_ground_and_rarely_repeats(small_map):
    cab = Cab(small_map, "raven", at=69 + 10j).drive(35)
    assert cab.bytes_since().count(b"$R,RC,1500") == 3
    assert cab.raised == []
    assert not any(cab.drive(10).spraying)


def test_a_raven_that_never_answers_is_driven_with_an_alarm(small_map):
    cab = Cab(small_map, "raven")
    cab.console_speaks = False
    assert all(cab.roll(7).spraying)
    assert cab.alarms == {Alarm.NO_FEEDBACK}


def test_aog_rc_frames():
    driver = console("aog-rc")
    driver.receive(b"144,126,0,76,23,1,210,4,0,40,0,129,241\r\n", 0.0)
    command = Command((True,) * 8, (150.0,) * 8, 12 / 3.6)
    assert driver.transmit(command, 0.0).hex(" ").upper() == (
        "F4 7E 00 00 00 00 C0 27 09 40 00 00 00 A2 F5 7E 00 00 00 00 00 00 00 73"
    )
    assert driver.transmit(command, 0.1)[:14] == bytes.fromhex("F47E00401901C0270950000000 0C")
    driver.receive(b"144,126,0,76,23,1,210,4,0,40,0,129,241\r\n", 0.2)
    assert driver.reported_l_ha == pytest.approx([150 * 71.5 / 72] * 8)
    relays = relay_frame(0, [True, True, False, True, True], Relays(), master=True, udp=False)
    assert relays == bytes.fromhex("F5 7E 00 1B 00 00 00 00 00 8E")
    assert rate_frame(3, 9.0, 600, master=True, valve="fast-close") == bytes.fromhex(
        "F4 7E 11 28 23 00 C0 27 09 52 00 00 00 10"
    )


def test_aog_rc_by_udp():
    driver = console("aog-rc-udp")
    driver.receive(bytes.fromhex("90 7E 00 4C 17 01 D2 04 00 28 00 00 EE 1B 79"), 0.0)
    assert not driver.ready(0.0)  # It says that no command reaches it.
    for byte in bytes.fromhex("90 7E 90 7E 00 4C 17 01 D2 04 00 28 00 01 EE 1B 7A"):
        driver.receive(bytes([byte]), 0.0)
    command = Command((True, True, False, True, True, *[False] * 3), (300.0,) * 8, 12 / 3.6)
    sent = [list(datagrams(driver.transmit(command, at_s))) for at_s in (0.0, 0.1)]
    assert [[frame.hex(" ").upper() for frame in frames] for frames in sent] == [
        ["F5 7E 00 00 00 00 00 00 00 FF 72", "F4 7E 00 00 00 00 C0 27 09 40 00 00 00 A2"],
        ["F4 7E 00 40 19 01 C0 27 09 50 00 00 00 0C", "F5 7E 00 1B 00 00 00 00 00 FF 8D"],
    ]


def test_all_off_energises_inverted_and_power_relays_and_names_the_valve():
    relays = {"power_relays": (16,), "master_relays": (9, 10), "two_wire_relay": 9}
    driver = console("aog-rc-udp", valve="motor", inverted_relays=(1, 2, 10), **relays)
    shut, rate = datagrams(b"".join(driver.all_off_frames()))
    assert (shut[3:10].hex(" "), rate[9]) == ("03 82 00 80 03 02 08", 0x44)
    driver.receive(bytes.fromhex("90 7E 00 4C 17 01 D2 04 00 28 00 01 EE 1B 7A"), 0.0)
    command = Command((True, False, True, *[False] * 5), (100.0,) * 8, 3.0)
    driver.transmit(command, 0.0)
    assert list(datagrams(driver.transmit(command, 0.1)))[1][3:5].hex(" ") == "06 81"


@pytest.mark.parametrize("protocol", ["aog-rc", "aog-rc-udp"])
@pytest.mark.parametrize(
    "wrong",
    [
        {"valve": "butterfly"},
        {"inverted_relays": (9,)},
        {"power_relays": (8,)},
        {"master_relays": (17,)},
        {"two_wire_relay": 9},
    ],
)
def test_a_valve_or_relay_that_cannot_be_is_refused(protocol, wrong):
    with pytest.raises(InputError) as error:
        console(protocol, **wrong)
    assert [error.value.setting] == list(wrong)


def test_raven_is_asked_at_exit_for_the_rate_that_it_holds():
    driver = console("raven", console_units="l/ha")
    driver.ask_for_report()
    assert b"$R,CR\r\n" in b"".join(driver.transmit(Command.all_off(8), s) for s in (0, 0.1))
    driver.receive(b"$R036E,AR,0\r\n$R036E,C3,2123,1500,0\r\n", 0.2)
    assert driver.reports_spray()
    driver.receive(b"$R036E,AR,900\r\n$R036E,C3,2123,0,800\r\n", 0.3)
    assert not driver.reports_spray()


def test_a_capped_flow_is_reported_as_the_rate_that_reaches_the_ground():
    driver, peer = console("aog-rc"), AogPeer()
    command = Command((True,) * 8, (100.0,) * 8, 12 / 3.6, (0.5,) * 8, (1.0,) * 8)
    for step in range(4):
        driver.receive(peer.report(), step / 10)
        peer.hear(driver.transmit(command, step / 10))
    assert (peer.flow_l_min, driver.reported_l_ha) == (24, [50] * 8)


def test_aog_rc_with_a_loop_for_each_section_needs_every_module():
    driver = console("aog-rc", rate_loops=8)
    for module in range(4):
        assert not driver.ready(0.0)
        values = [144, 126, 16 * module, *[0] * 9]
        driver.receive(",".join(map(str, [*values, sum(values) % 256])).encode() + b"\r\n", 0.0)
    command = Command((True,) * 8, tuple(range(100, 180, 10)), 12 / 3.6)
    bursts = [driver.transmit(command, step * 0.041) for step in range(12)]
    assert max(map(len, bursts)) <= 50
    assert rate_frame(7, 170 * 12 * 3 / 600, 600, master=True, valve="standard") in b"".join(bursts)
    assert relay_frame(3, [True, True], Relays(), master=True, udp=False) in b"".join(bursts)


@pytest.mark.parametrize(
    ("protocol", "settings"),
    [("hardi", {"sections": 14}), ("aog-rc", {"sections": 17}), ("aog-rc", {"rate_loops": 3})],
)
def test_a_boom_that_the_console_cannot_switch_is_refused(protocol, settings):
    with pytest.raises(InputError, match="sections"):
        console(protocol, **settings)


def test_raven_says_when_a_tip_over_the_boundary_shuts_the_boom(small_map):
    cab = Cab(small_map, "raven", at=10 + 5j).roll(2)
    assert (cab.alarms, any(cab.spraying)) == ({Alarm.BOOM_SHUT}, False)


def test_a_consoles_boom_that_does_not_suit_the_map_is_pointed_out(small_map):
    peer = HardiPeer()
    peer.boom = REAL_BOOM.replace("24.00", "36.00")
    told = [getattr(e, "message", "") for _, e in Cab(small_map, "hardi", peer=peer).roll(1).events]
    assert any("laid out for a boom of 24 m" in message for message in told)


@pytest.mark.parametrize("key", ["valve", "inverted_relays"])
def test_todays_firmware_is_never_sent_a_guess_at_its_valve_or_relays(key):
    with pytest.raises(InputError) as error:
        console("aog-rc-udp", **{key: None})
    assert error.value.setting == key


def test_released_serial_settings_still_drive_a_module_with_a_warning(small_map):
    unstated = console("aog-rc", valve=None, inverted_relays=None)
    assert unstated.all_off_frames() == console("aog-rc").all_off_frames()
    assert any("--inverted-relays" in it for it in startup_warnings(small_map, unstated.settings))
    stated = startup_warnings(small_map, console("aog-rc").settings)
    assert not any("--inverted-relays" in it for it in stated)

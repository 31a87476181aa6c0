"""The task controller against an exchange recorded with the example sprayer of AgIsoStack++."""

import contextlib
import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import Alarm, Settings
from controller.consoles.base import Command
from controller.consoles.isobus.connection import Connection
from controller.consoles.isobus.descriptor import Element, Pool, PoolError, parse_pool
from controller.consoles.isobus.fitting import remarks, stated_settings
from controller.consoles.isobus.implement import NotASprayerError, describe, find_booms
from controller.consoles.isobus.task_controller import TaskController
from prescription.taskmap import Sprayer
from tests.controller.cab import Cab
from tests.controller.peers import ACTIVATE, HEARTBEAT, IsobusPeer, make_pool, slcan, upload


class Bus:
    def __init__(self, sections=6, **settings):
        self.tc = TaskController(
            Settings(protocol="isobus", sections_m=(36.576 / sections,) * sections, **settings)
        )
        self.now_s, self.command = 0.0, Command.all_off(sections)

    def say(self, *lines, wait_s=0.05):
        """What the task controller sends next."""
        self.now_s += wait_s
        self.tc.receive(b"".join(lines), self.now_s)
        return self.tc.transmit(self.command, self.now_s)


def boom_in(data):
    pool = parse_pool(data)
    return describe(pool, find_booms(pool)[0].sections)


def line(text):
    return slcan(int(text[:8], 16), text[8:])


CLAIM, STATUS = line("18EEFFF7 01 00 00 00 00 82 00 20"), line("0CCBFFF7 FE FF FF FF 01 00 00 FF")


def test_the_recorded_exchange(data):
    bus = Bus()
    assert bus.say() == CLAIM
    assert bus.say(line("18EAFFFE 00 EE 00")) == CLAIM
    assert bus.say(line("18EEFF80 02 00 E0 AF 00 80 0C A0"), wait_s=0.25) == STATUS
    for said, answers in [
        ("18FE0D80 01 FF FF FF FF FF FF FF", []),
        ("18CBF780 FF FF FF FF 01 00 00 00", []),
        (
            "18CBF780 00 FF FF FF FF FF FF FF",
            ["14CB80F7 10 03 FF 15 00 01 10 10", "14CB80F7 00 FF FF FF FF FF FF FF"],
        ),
        ("18CBF780 10 04 FF 15 00 01 06 01", []),
        ("18EAFF80 0F FE 00", ["18FE0FF7 65 6E 40 00 00 00 FF FF"]),
        ("18CBF780 01 FF FF FF FF FF FF FF", ["14CB80F7 11 FF FF FF FF FF FF FF"]),
        ("18CBF780 41 84 05 00 00 FF FF FF", ["14CB80F7 51 00 FF FF FF FF FF FF"]),
        ("1CECF780 10 85 05 CA 10 00 CB 00", ["1CEC80F7 11 10 01 FF FF 00 CB 00"]),
    ]:
        assert bus.say(line(said)) == b"".join(map(line, answers)), said
    packets = upload((data / "isobus/ddop-6-sections-v3.bin").read_bytes())[2:]
    assert packets[0] == line("1CEBF780 01 61 44 56 43 00 00 15")
    assert bus.say(*packets[:16]) == line("1CEC80F7 11 10 11 FF FF 00 CB 00")
    assert bus.say(*packets[16:]).endswith(
        line("1CEC80F7 13 85 05 CA FF 00 CB 00") + line("14CB80F7 71 00 84 05 00 00 FF FF")
    )
    assert bus.say(line("18CBF780 81 FF FF FF FF FF FF FF")) == b"".join(
        map(
            line,
            [
                "14CB80F7 91 00 FF FF FF FF 00 FF",
                "14CB80F7 23 00 A0 00 01 00 00 00",
                "14CB80F7 33 00 9E 00 01 00 00 00",
                # Not in the recording: a new connection starts with all off.
                "14CB80F7 23 00 22 01 00 F0 FF FF",
                "14CB80F7 33 00 01 00 00 00 00 00",
            ],
        )
    )
    bus.command = Command((True, True, False, True, True, False), (150.0,) * 6, None)
    sent = bus.say()
    assert line("14CB80F7 33 00 01 00 60 E3 16 00") == b"T14CB80F783300010060E31600\r"
    for expected in [
        "14CB80F7 33 00 01 00 60 E3 16 00",
        "14CB80F7 23 00 22 01 45 F1 FF FF",
        "14CB80F7 34 00 02 00 F4 01 00 00",  # Every 500 ms, where the recording asks for 1000.
        "14CB80F7 28 00 A1 00 01 00 00 00",
    ]:
        assert line(expected) in sent
    bus.command = dataclasses.replace(bus.command, rates_l_ha=(200.0,) * 6)
    assert bus.say() == line("14CB80F7 33 00 01 00 80 84 1E 00")
    bus.say(
        line("18CBF780 3D 00 01 00 FF FF FF FF"),
        line("18CBF780 23 00 A1 00 45 F1 FF FF"),
        line("18CBF780 33 00 02 00 80 84 1E 00"),
    )
    assert bus.tc.reported_open == [True, True, False, True, True, False]
    assert bus.tc.reported_l_ha == [200] * 6
    assert STATUS in bus.say(wait_s=2)


@pytest.mark.parametrize(("name", "sections"), [("6-sections-v3", 6), ("16-sections-v4", 16)])
def test_real_pools(data, name, sections):
    sprayer = boom_in((data / f"isobus/ddop-{name}.bin").read_bytes())
    assert sprayer.switches == {(2, 290): tuple(range(sections))}
    assert sprayer.rates == {(3, 1): tuple(range(sections))}


def test_a_large_pool_comes_by_the_extended_protocol(data):
    bus = Bus(16)
    _, request, *rest = upload((data / "isobus/ddop-16-sections-v4.bin").read_bytes())
    assert bus.say(request).endswith(line("1CC880F7 15 10 01 00 00 00 CB 00") + CLAIM)
    assert bus.say(*rest[:17]) == line("1CC880F7 15 10 11 00 00 00 CB 00")
    assert line("1CC880F7 17 1A 09 00 00 00 CB 00") in bus.say(*rest[17:])
    bus.say(ACTIVATE)
    assert bus.tc.ready(bus.now_s)


def test_a_transfer_that_skips_or_stalls_is_aborted():
    _, request, first, _, third, *_ = upload(make_pool(6, rate_per_section=False))
    assert line("1CEC80F7 FF 07 FF FF FF 00 CB 00") in Bus().say(request, first, third)
    bus = Bus()
    bus.say(request, first)
    assert line("1CEC80F7 FF 03 FF FF FF 00 CB 00") in bus.say(wait_s=0.8)


def test_a_doubled_request_to_send_is_answered_once():
    bus, answer = Bus(), line("1CEC80F7 11 10 01 FF FF 00 CB 00")
    request = line("1CECF780 10 E8 06 FD 10 00 CB 00")
    assert bus.say(request, request).count(answer) == 1
    assert bus.say(request, wait_s=1.0).count(answer) == 1


def test_a_broken_pool_is_refused_to_both_sides():
    bus = Bus()
    assert line("14CB80F7 91 01 FF FF FF FF 00 FF") in bus.say(*upload(make_pool()[:-9]), ACTIVATE)
    assert "ends inside an object" in bus.tc.alarms(bus.now_s)[Alarm.CONSOLE_UNFIT]


@given(at=st.integers(0, 900), junk=st.binary(max_size=4), cut=st.integers(0, 4))
def test_a_damaged_pool_is_read_or_refused(at, junk, cut):
    pool = make_pool(4)
    with contextlib.suppress(PoolError):
        sprayer = boom_in(pool[:at] + junk + pool[at + cut :])
        assert sorted(sum(sprayer.channels, ())) == list(range(sprayer.count))


def test_the_lower_name_keeps_the_address():
    bus = Bus()
    bus.say()
    assert bus.say(line("18EEFFF7 01 00 00 00 00 82 00 A0")) == CLAIM
    assert bus.say(line("18EEFFF7 00 00 00 00 00 82 00 20")) == CLAIM.replace(b"FFF7", b"FFFE")
    assert bus.say(wait_s=3) == b""
    assert Alarm.CONSOLE_UNFIT in bus.tc.alarms(bus.now_s)


def test_a_left_over_sprayer_that_ignores_a_refusal_is_dropped_by_silence():
    bus = Bus()
    status_s = [bus.now_s for _ in range(12) if STATUS in bus.say(HEARTBEAT, wait_s=2)]
    assert np.diff(status_s).max() > 6
    assert status_s[-1] == 24


def left_over(device_class):
    """A machine that reports a rate to an earlier run, and what it is sent once it is named."""
    bus = Bus()
    bus.say()
    bus.say(wait_s=0.3)
    assert b"A100" not in bus.say(line("18CBF780 33 00 02 00 60 E3 16 00"))
    return bus, bus.say(line(f"18EEFF80 02 00 E0 AF 00 80 {2 * device_class:02X} A0"))


def test_the_open_sections_of_an_unknown_sprayer_are_found_and_shut_before_it_is_dropped():
    (bus, asked), refusal = left_over(6), line("18E880F7 01 FF FF FF 80 00 CB 00")
    assert line("14CB80F7 22 00 A1 00 FF FF FF FF") in asked
    sent = bus.say(line("18CBF780 23 00 A1 00 00 00 00 00"), wait_s=0.2)
    assert sent == line("14CB80F7 22 00 A2 00 FF FF FF FF")
    assert bus.say(line("18CBF780 23 00 A2 00 51 FF FF FF")) == (
        line("14CB80F7 23 00 23 01 00 FF FF FF") + line("14CB80F7 23 00 A2 00 00 FF FF FF")
    )
    assert (bus.say(wait_s=0.3), bus.say(wait_s=0.2)) == (b"", refusal)


def test_the_rows_of_a_left_over_planter_are_not_touched():
    bus, asked = left_over(4)
    assert asked + bus.say(line("18CBF780 23 00 A1 00 55 FF FF FF")) == b""


def test_the_tractors_speed_is_not_contradicted(small_map):
    cab = Cab(small_map).roll(1)
    cab.core.receive_console(line("0CFE49F0 05 0D 00 00 00 00 FF FD"), cab.now_s)
    assert b"FE49F7" in cab.bytes_since()
    assert b"FE49F7" not in cab.roll(0.9).bytes_since(1.0)


@pytest.mark.parametrize(
    ("per_section", "rule", "expected"),
    [
        (True, "mean", [100] * 6 + [150] * 2),
        (False, "mean", [112.5] * 8),
        (False, "min", [100] * 8),
        (False, "max", [150] * 8),
    ],
)
def test_a_rate_for_each_section_or_one_for_all(small_map, per_section, rule, expected):
    peer = IsobusPeer(rate_per_section=per_section)
    assert Cab(small_map, at=42 + 5j, peer=peer, shared_rate=rule).roll(2).spraying == expected


def test_the_implements_boom_is_adopted_unless_it_contradicts_the_settings(small_map):
    assert Cab(small_map, peer=IsobusPeer(48)).roll(2).spraying == [100] * 48
    cab = Cab(small_map, peer=IsobusPeer(6), sections_m=(3.0,) * 8).roll(2)
    assert not any(cab.spraying)
    assert "6 sections, not 8" in dict(cab.core.status(2).alarms)[Alarm.CONSOLE_UNFIT]


def test_sections_that_each_differ_a_little_are_another_boom(small_map):
    sprayer = Sprayer.of(boom_m=48 * 0.508, sections=48)
    cab = Cab(small_map, peer=IsobusPeer(48), sprayer=sprayer).roll(1)
    assert cab.core.settings.sections_m == (0.5,) * 48


def test_the_status_goes_on_through_a_slow_upload():
    bus, packets = Bus(), upload(make_pool(6))
    bus.say()
    sent = [
        bus.say(packet, *[HEARTBEAT] * (at % 4 == 0), wait_s=0.5)
        for at, packet in enumerate(packets[:40])
    ]
    assert b"".join(sent).count(STATUS) == 10


def test_a_connected_sprayer_is_not_dropped_for_another_implements_sake():
    bus, stranger = Bus(), line("18CBF781 FF FF FF FF 01 00 00 00")
    bus.say(*upload(make_pool(6)), ACTIVATE)
    assert all(STATUS in bus.say(HEARTBEAT, stranger, wait_s=2.1) for _ in range(10))


def test_a_speed_that_is_not_available_does_not_silence_ours(small_map):
    cab = Cab(small_map).roll(1)
    cab.core.receive_console(line("0CFE49F0 FF FF FF FF FF FF FF FF"), cab.now_s)
    assert b"FE49F7" in cab.roll(0.3).bytes_since(1.0)


@pytest.mark.parametrize(
    ("request_", "answer"),
    [
        ("18EA2690 0F FE 00", None),
        ("18EAF790 0F FE 00", "18FE0FF7 65 6E 40 00 5A 56 FF FF"),
        ("18EAF790 DA FE 00", "18E890F7 01 FF FF FF 90 DA FE 00"),
        ("18EAFF90 DA FE 00", None),
    ],
)
def test_requests_are_answered_or_refused_only_if_they_are_for_us(request_, answer):
    bus = Bus(units="us")
    bus.say()
    assert bus.say(line(request_)) == (line(answer) if answer else b"")


@pytest.mark.parametrize(("errors", "alarms"), [("80", {Alarm.COMMAND_REFUSED}), ("FF", set())])
def test_a_rejected_rate_is_an_alarm(small_map, errors, alarms):
    cab = Cab(small_map, peer=IsobusPeer(rate_per_section=False)).roll(2)
    cab.core.receive_console(line(f"18CBF780 3D 00 01 00 {errors} F3 FF FF"), cab.now_s)
    assert cab.roll(0.2).alarms == alarms
    assert not cab.roll(5).alarms


def test_a_rate_in_the_wrong_unit_is_named_and_kept_out_of_the_record(small_map):
    cab = Cab(small_map)
    cab.peer.flow = 34370 / 3571429
    cab.roll(8)
    assert cab.raised == [Alarm.NO_FEEDBACK]
    assert "1/100 of the rate" in dict(cab.core.status(8).alarms)[Alarm.NO_FEEDBACK]
    assert cab.samples[-1].applied_l_ha == (100,) * 8


def test_a_sprayer_that_refuses_automatic_is_asked_until_it_agrees(small_map):
    cab, automatic = Cab(small_map).roll(1), line("14CB80F7 23 00 A0 00 01 00 00 00")
    cab.core.receive_console(line("18CBF780 23 00 A0 00 00 00 00 00"), cab.now_s)
    assert cab.roll(3).bytes_since(1).count(automatic) >= 2
    assert cab.alarms == {Alarm.NOT_AUTOMATIC} and not any(cab.spraying)
    cab.core.receive_console(line("18CBF780 23 00 A0 00 01 00 00 00"), cab.now_s)
    assert all(cab.roll(0.3).spraying)


def test_a_stranger_that_takes_the_sprayers_address_gets_no_command(small_map):
    cab = Cab(small_map)
    cab.core.receive_console(line("18EEFF80 02 00 E0 AF 00 80 0C A0"), 0)
    cab.roll(1).core.receive_console(line("18EEFF80 01 00 00 00 00 00 02 20"), cab.now_s)
    assert b"T14CB80F7" not in cab.roll(1.2).bytes_since(1)
    cab.core.receive_console(line("18EEFF85 02 00 E0 AF 00 80 0C A0"), cab.now_s)
    cab.core.receive_console(line("18CBF785 FF FF FF FF 01 00 00 00"), cab.now_s)
    assert line("14CB85F7 23 00 22 01 55 55 FF FF") in cab.roll(1.2).bytes_since(2.2)


def pool_of(*booms, seeds=False):
    """Each boom is a list of its sections' widths and offsets in mm. None is a variable."""
    root = Element(0, 1, "", None, {}, {}, {})
    elements = [root]
    for number, sections in enumerate(booms, 1):
        ddis = dict.fromkeys([1, 290, *[11] * seeds], True)
        elements.append(Element(number, 2, "", 0, ddis, dict.fromkeys(ddis, 9), {}))
        for index, sizes in enumerate(sections):
            figures = dict(zip((67, 135), sizes, strict=False))
            asked = {ddi: 8 for ddi, mm in figures.items() if mm is None}
            known = {ddi: mm for ddi, mm in figures.items() if mm is not None}
            variables = dict.fromkeys(asked, False)
            elements.append(Element(number * 10 + index, 4, "", number, variables, asked, known))
    return Pool("Test", 0, {element.number: element for element in elements})


def described(pool, *answers):
    connection = Connection(pool, None)
    connection.tick(0.0)
    for variable, value in answers:
        connection.read(variable, value, 0.0)
    connection.tick(9.0)
    return connection.description


@pytest.mark.parametrize(
    ("sections", "problem"),
    [
        ([(1000, -2000), (1000, 2000)], "its sections 1 and 2 leave a gap of 3 m"),
        ([(4000, -1000), (4000, 1000)], "its sections 1 and 2 overlap by 2 m"),
        ([(4000, -2000), (None, 2000)], "it has given no width for 1 of its 2 sections"),
        ([(4000, None), (2000, None)], "it has not said where its sections are"),
        ([(4000,), (2000,)], None),
        ([(3048, -1500), (3048, 1550)], None),
    ],
)
def test_widths_and_offsets_must_make_a_boom(sections, problem):
    assert described(pool_of(sections)).layout.problem == problem


def test_two_halves_make_one_boom_and_an_offset_boom_is_moved():
    description = described(pool_of([(4000, 3000)], [(2000, 0), (1000, -1500)]))
    assert (description.layout.widths_m, description.layout.right_m) == ((1, 2, 4), 1.5)
    given = Settings(protocol="isobus", sections_m=(3.0,), antenna_right_m=0.5)
    assert stated_settings(description, given) == {"antenna_right_m": -1.0}


def with_parts(pool, *parts):
    return dataclasses.replace(pool, elements=pool.elements | {part.number: part for part in parts})


@pytest.mark.parametrize(
    ("sections", "right_m", "remark"),
    [
        ([(4000,), (2000,)], 3, "Its boom is 3 m right of centre; using that."),
        ([(4000, 2000), (2000, 5000)], 3, "Its boom is 3 m right of centre; using that."),
        ([(4000, -1000), (2000, 2000)], 0, "offsets put it on the centre line"),
    ],
)
def test_a_booms_own_offset_places_it_unless_its_sections_have_theirs(sections, right_m, remark):
    pool = pool_of(sections)
    pool.elements[1].properties[135] = 3000
    description, given = described(pool), Settings(protocol="isobus", sections_m=(3.0,))
    assert description.layout.right_m == right_m
    assert remark in remarks(describe(pool, description.layout.sections), description, given)[-1]


@pytest.mark.parametrize(("assumed", "right_m"), [(("antenna_ahead_m",), -1.2), ((), -1.5)])
def test_a_machines_own_antenna_may_be_off_centre(assumed, right_m):
    antenna = Element(7, 7, "", 0, {}, {}, {134: 4000, 135: 300})
    description = described(with_parts(pool_of([(4000, 1500)]), antenna))
    given = Settings(protocol="isobus", sections_m=(3.0,), assumed=assumed)
    assert stated_settings(description, given)["antenna_right_m"] == pytest.approx(right_m)


def test_a_tractor_is_ignored_even_if_it_describes_a_section():
    parts = Element(0, 1, "", None, {}, {}, {}), Element(1, 4, "", 0, {141: False}, {141: 8}, {})
    with pytest.raises(NotASprayerError, match="a tractor"):
        find_booms(with_parts(Pool("Test", 0xA002000000000000, {}), *parts))


def test_a_width_follows_changes_but_not_to_the_0_of_a_shut_section():
    pool, width = pool_of([(None, 0)]), (10, 67)
    assert described(pool, (width, 0), (width, 3000), (width, 0)).layout.widths_m == (3,)
    assert described(pool, (width, 3000), (width, 6000)).layout.widths_m == (6,)


def test_a_planter_is_known_by_its_seed_rate_whatever_its_class():
    with pytest.raises(PoolError, match="rows of a planter"):
        find_booms(pool_of([(750, 0)], seeds=True))

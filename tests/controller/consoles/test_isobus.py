"""The task controller against an exchange recorded with the example sprayer of AgIsoStack++."""

import contextlib
import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import Alarm, Settings
from controller.consoles.base import Command
from controller.consoles.isobus.descriptor import PoolError, describe, parse_pool
from controller.consoles.isobus.task_controller import TaskController
from tests.controller.cab import Cab
from tests.controller.peers import ACTIVATE, HEARTBEAT, IsobusPeer, make_pool, slcan, upload


class Bus:
    def __init__(self, sections=6):
        self.tc = TaskController(
            Settings(protocol="isobus", sections_m=(36.576 / sections,) * sections)
        )
        self.now_s, self.command = 0.0, Command.all_off(sections)

    def say(self, *lines, wait_s=0.05):
        """What the task controller sends next."""
        self.now_s += wait_s
        self.tc.receive(b"".join(lines), self.now_s)
        return self.tc.transmit(self.command, self.now_s)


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
    sprayer = describe(parse_pool((data / f"isobus/ddop-{name}.bin").read_bytes()))
    assert sprayer.sections_m == pytest.approx([36.576 / sections] * sections)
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


def test_a_broken_pool_is_refused_to_both_sides():
    bus = Bus()
    assert line("14CB80F7 91 01 FF FF FF FF 00 FF") in bus.say(*upload(make_pool()[:-9]), ACTIVATE)
    assert "ends inside an object" in bus.tc.alarms(bus.now_s)[Alarm.CONSOLE_UNFIT]


@given(at=st.integers(0, 900), junk=st.binary(max_size=4), cut=st.integers(0, 4))
def test_a_damaged_pool_is_read_or_refused(at, junk, cut):
    pool = make_pool(4)
    with contextlib.suppress(PoolError):
        sprayer = describe(parse_pool(pool[:at] + junk + pool[at + cut :]))
        assert sorted(sum(sprayer.channels, ())) == list(range(sprayer.count))


def test_the_lower_name_keeps_the_address():
    bus = Bus()
    bus.say()
    assert bus.say(line("18EEFFF7 01 00 00 00 00 82 00 A0")) == CLAIM
    assert bus.say(line("18EEFFF7 00 00 00 00 00 82 00 20")) == CLAIM.replace(b"FFF7", b"FFFE")
    assert bus.say(wait_s=3) == b""
    assert Alarm.CONSOLE_UNFIT in bus.tc.alarms(bus.now_s)


def test_a_sprayer_still_connected_to_an_earlier_run_is_made_to_start_again():
    bus = Bus()
    status_s = [bus.now_s for _ in range(10) if STATUS in bus.say(HEARTBEAT, wait_s=2)]
    assert np.diff(status_s).max() > 6
    assert status_s[-1] == 20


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

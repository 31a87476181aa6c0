"""Each console against frames that were captured from, or published for, the real thing."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hardware_sim.devices import DEVICES
from hardware_sim.devices.base import Installation
from prescription.base.errors import InputError

ALL = range(8)


def connect(protocol, boom, **installation):
    return DEVICES[protocol](boom, Installation(**installation), 0.0)


def opened(boom, now_s):
    return [number for number, on in enumerate(boom.valves(now_s), 1) if on]


def hardi(header, payload, checksum):
    return f"\x01{header}\x02{payload}\x03{checksum}\x04".encode()


HARDI_150 = bytes.fromhex("01 53 30 43 02 36 38 2C 30 2E 30 31 35 30 03 31 38 04")
HARDI_124 = hardi("S0C", "6C,1,1,0,1,0,0,0,0,0,0,0,0,0", "48")


@pytest.mark.parametrize("piece", [1, 1000])
def test_hardi_obeys_a_trimble_displays_frames(boom_of, piece):
    boom = boom_of("pressure")
    console, data = connect("hardi", boom), b"\xff\x04noise" + HARDI_150 + HARDI_124
    for at in range(0, len(data), piece):
        assert console.receive(data[at : at + piece], 0.0) == b""
    assert console.receive(hardi("R0D", "69", "29"), 0.0) == hardi(
        "A0D", "69,0.01500,0.00000,A", "53"
    )
    assert opened(boom, 10) == [1, 2, 4]
    assert boom.rate_l_ha(10, ALL) == pytest.approx(150, abs=0.1)


def test_hardi_answers_as_the_real_console(boom_of):
    console = connect("hardi", boom_of("pressure", (2.0, 3.0, 3.0, 4.0, 4.0, 3.0, 3.0, 2.0)))
    geometry = hardi("A0D", "6A,24.00,08,04,06,06,08,08,06,06,04,12,12,12,12,12,A", "20")
    assert console.receive(bytes.fromhex("01 52 30 44 02 36 41 03 35 31 04"), 0) == geometry
    assert console.receive(hardi("R0D", "6B", "52"), 0) == hardi("A0D", f"6B{',0' * 13},A", "30")
    assert console.receive(hardi("R0D", "6D", "54"), 0) == hardi("A0D", "6D,L,00,A", "66")


def test_hardi_ignores_a_wrong_checksum(boom_of):
    boom = boom_of()
    connect("hardi", boom).receive(HARDI_150.replace(b"0150", b"0950") + HARDI_124, 0)
    assert opened(boom, 5) == []


@pytest.mark.parametrize(("units", "rate_l_ha"), [("l/ha", 123.4), ("gal/ac", 123.4 * 9.354)])
def test_raven_reads_a_rate_in_its_own_unit(boom_of, units, rate_l_ha):
    boom = boom_of("pressure")
    console = connect("raven", boom, console_units=units)
    console.receive(bytes.fromhex("24 52 2C 52 43 2C 31 32 33 34 0D 0A"), 0)
    assert boom.greatest_command_l_ha == pytest.approx(rate_l_ha)
    assert b"$R036E,C3,2123,1234,0\r\n" in console.receive(b"$R,CR\r\n", 0)


def test_raven_keeps_its_rate_until_told_zero(boom_of):
    boom = boom_of("pressure")
    console = connect("raven", boom)
    console.receive(b"$R,RC,1500\r\n$R,RC,,500\r\n$R,RC,12.5\r\n", 0)
    assert console.tick(60).startswith(b"$R036E,AR,1500\r\n")
    console.receive(b"$R,RC,0\r\n", 60)
    assert console.tick(61).startswith(b"$R036E,AR,0\r\n")


AOG_72 = bytes.fromhex("F4 7E 00 40 19 01 C0 27 09 50 00 00 00 0C")
AOG_STOP = bytes.fromhex("F4 7E 00 00 00 00 C0 27 09 40 00 00 00 A2")
AOG_1245 = bytes.fromhex("F5 7E 00 1B 00 00 00 00 00 8E")
AOG_MASTER_OFF = bytes.fromhex("F4 7E 00 40 19 01 C0 27 09 40 00 00 00 FC")
AOG_ALL = bytes.fromhex("F5 7E 00 FF 00 00 00 00 00 72")


def test_aog_rc_meters_a_flow_and_reports_it(boom_of):
    boom = boom_of()
    module = connect("aog-rc", boom)
    module.receive(AOG_72 + AOG_ALL, 0)
    assert boom.rate_l_ha(3, ALL) == pytest.approx(150)
    assert boom.greatest_command_l_ha == pytest.approx(150)
    *frame, checksum = map(int, module.tick(3).removesuffix(b"\r\n").split(b","))
    assert (frame[:6], frame[11:]) == ([144, 126, 0, 0x40, 0x19, 0x01], [129])
    assert checksum == sum(frame) % 256
    module.receive(AOG_STOP, 3)
    assert opened(boom, 4) == []


@pytest.mark.parametrize(
    ("data", "sections"),
    [
        (AOG_72 + AOG_1245, [1, 2, 4, 5]),
        (AOG_72[:-1] + b"\x0d" + AOG_1245, []),
        (AOG_72 + bytes.fromhex("F5 7E 00 1B 00 00 00 00 00 FF 8D"), []),
        (AOG_72 * 4 + AOG_1245, []),
    ],
    ids=["good", "wrong sum", "newer relay frame", "burst over 50 bytes"],
)
def test_aog_rc_accepts_only_what_its_firmware_did(boom_of, data, sections):
    boom = boom_of()
    connect("aog-rc", boom).receive(data, 0)
    assert opened(boom, 1) == sections


def test_aog_rc_releases_its_relays_four_seconds_after_the_last_rate(boom_of):
    boom = boom_of()
    module = connect("aog-rc", boom)
    module.receive(AOG_72, 0)
    module.receive(AOG_1245, 3.5)
    assert opened(boom, 3.9) == [1, 2, 4, 5]
    module.tick(4.0)
    assert opened(boom, 4.2) == []


def test_todays_aog_rc_keeps_its_relays_at_master_off_and_answers_in_binary(boom_of):
    boom = boom_of()
    module = connect("aog-rc-udp", boom)
    module.receive(AOG_72 + bytes.fromhex("F5 7E 00 FF 00 00 00 00 00 FF 71"), 0)
    assert module.tick(3).hex(" ").upper().startswith("90 7E 00 40 19 01")
    assert module.tick(3)[11:14] == bytes([1, 0x20, 0x1C])  # 720 Hz.
    module.receive(AOG_MASTER_OFF, 3)
    assert len(opened(boom, 4)) == 8
    assert module.tick(7)[11] == 0
    assert opened(boom, 8) == []


@pytest.mark.parametrize(("mask", "count"), [("00 00 72", 8), ("FF 00 71", 0)])
def test_inverted_relays_open_at_all_off_unless_the_module_is_told_of_them(boom_of, mask, count):
    boom = boom_of()
    module = connect("aog-rc", boom, inverted_relays=True)
    module.receive(AOG_MASTER_OFF + bytes.fromhex("F5 7E 00 FF 00 00 00" + mask), 0)
    assert len(opened(boom, 1)) == count


def test_a_module_that_is_told_the_wrong_valve_does_not_regulate(boom_of):
    boom = boom_of()
    connect("aog-rc", boom, valve="motor").receive(AOG_72 + AOG_ALL, 0)
    assert boom.flow_l_min(3, ALL) == 0


def test_aog_rc_addresses_a_loop_by_module_and_sensor(boom_of):
    boom = boom_of()
    module = connect("aog-rc", boom, rate_loops=8, valve="fast-close")
    module.receive(bytes.fromhex("F4 7E 11 28 23 00 C0 27 09 52 00 00 00 10"), 0)
    module.receive(bytes.fromhex("F5 7E 10 02 00 00 00 00 00 85"), 0)
    assert opened(boom, 3) == [4]
    assert boom.flow_l_min(3, ALL) == pytest.approx(9)


def can(*frames):
    """slcan lines from frames written as an identifier and data bytes."""
    parts = (frame.split() for frame in frames)
    return "".join(f"T{id_}{len(data)}{''.join(data)}\r" for id_, *data in parts).encode()


STATUS = can("0CCBFFF7 FE FF FF FF 01 00 00 FF")


def shake_hands(sprayer):
    """The task controller's side of an exchange recorded with AgIsoStack++. Returns the pool."""
    assert sprayer.tick(0).startswith(can("18EAFFFE 00 EE 00") + b"T18EEFF808")
    sprayer.receive(can("18EEFFF7 01 00 00 00 00 82 00 20") + STATUS, 1)
    assert sprayer.tick(5.9) == b""
    assert sprayer.tick(6) == can(
        "18FE0D80 01 FF FF FF FF FF FF FF",
        "18CBF780 FF FF FF FF 01 00 00 00",
        "18CBF780 00 FF FF FF FF FF FF FF",
    )

    def ask(frame):
        return sprayer.receive(can(frame), 6)

    def data_of(lines):
        return [bytes.fromhex(line[10:].decode()) for line in lines.split()]

    assert ask("14CB80F7 10 03 FF 15 00 01 10 10") == can("18CBF780 01 FF FF FF FF FF FF FF")
    (request,) = data_of(ask("14CB80F7 11 FF FF FF FF FF FF FF"))
    size = int.from_bytes(request[1:5], "little") + 1
    offer, message = ask("14CB80F7 51 00 FF FF FF FF FF FF"), b""
    extended = size > 1785
    if extended:
        assert offer[3:9] == b"C8F780"
        assert data_of(offer) == [b"\x14" + struct.pack("<I", size) + b"\x00\xcb\x00"]
    else:
        assert offer[3:9] == b"ECF780"
        assert data_of(offer) == [struct.pack("<BHBB", 0x10, size, -(-size // 7), 16) + b"\0\xcb\0"]
    while len(message) < size:
        done = len(message) // 7
        if extended:
            number = (done + 1).to_bytes(3, "little").hex(" ")
            offset, *packets = data_of(ask(f"1CC880F7 15 10 {number} 00 CB 00"))
            assert offset[:5] == bytes([0x16, len(packets)]) + done.to_bytes(3, "little")
        else:
            packets = data_of(ask(f"1CEC80F7 11 10 {done + 1:02X} FF FF 00 CB 00"))
        assert packets[0][0] == (1 if extended else done + 1)
        message += b"".join(packet[1:] for packet in packets)
    assert ask("14CB80F7 71 00 84 05 00 00 FF FF") == can("18CBF780 81 FF FF FF FF FF FF FF")
    assert ask("14CB80F7 91 00 FF FF FF FF 00 FF") == b""
    assert message[0] == 0x61
    return message[1:size]


def objects_of(pool, version=3):
    """Each object's tag, id and bytes. It is itself checked on AgIsoStack++'s pools."""
    layouts = {
        b"DVC": ["text", "text", 8, "text", 14] + ["text"] * (version == 4),
        b"DET": [1, "text", 4, "ids"],
        b"DPD": [4, "text", 2],
        b"DPT": [6, "text", 2],
        b"DVP": [9, "text"],
    }
    at = 0
    while at < len(pool):
        start, at = at, at + 5
        for part in layouts[pool[start : start + 3]]:
            at += {"text": 1 + pool[at], "ids": 2 + 2 * pool[at]}.get(part, part)
        yield pool[start : start + 3], pool[start + 3 : start + 5], pool[start + 5 : at]
    assert at == len(pool)


@pytest.mark.parametrize(("name", "version"), [("6-sections-v3", 3), ("16-sections-v4", 4)])
def test_the_pool_reader_of_these_tests_reads_real_pools(data, name, version):
    found = objects_of((data / "isobus" / f"ddop-{name}.bin").read_bytes(), version)
    assert sum(tag == b"DET" and body[0] == 4 for tag, _, body in found) == int(name.split("-")[0])


@pytest.mark.parametrize(
    ("kind", "sections", "rates", "extended"),
    [("pressure", 6, 1, False), ("pwm", 6, 6, False), ("pwm", 48, 48, True)],
)
def test_isobus_uploads_its_description(boom_of, kind, sections, rates, extended):
    pool = shake_hands(connect("isobus", boom_of(kind, sections)))
    found = list(objects_of(pool))
    assert (len(pool) > 1785) == extended
    assert len({object_id for _, object_id, _ in found}) == len(found)
    assert sum(tag == b"DET" and body[0] == 4 for tag, _, body in found) == sections
    assert sum(tag == b"DPD" and body[:3] == b"\x01\x00\x03" for tag, _, body in found) == rates
    assert not [tag for tag, _, _ in found if tag == b"DPT"]


def test_isobus_gives_its_geometry_only_when_asked_and_numbers_sections_from_the_right(boom_of):
    sprayer = connect("isobus", boom_of("pressure", (2.0, 10.0, 12.0)))
    shake_hands(sprayer)
    asked = can("14CB80F7 A2 00 43 00 FF FF FF FF", "14CB80F7 A2 00 87 00 FF FF FF FF")
    # Element 10 is 12,000 mm wide, and its middle is 6,000 mm to the right.
    answers = can("18CBF780 A3 00 43 00 E0 2E 00 00", "18CBF780 A3 00 87 00 70 17 00 00")
    assert sprayer.receive(asked, 6) == answers


def test_isobus_disconnects_when_it_is_refused_by_address(boom_of):
    sprayer = connect("isobus", boom_of())
    shake_hands(sprayer)
    sprayer.receive(can("18E8FFF7 01 FF FF FF 80 00 CB 00") + STATUS, 8)
    assert sprayer.tick(8) == can("18CBF780 FF FF FF FF 01 00 00 00")
    sprayer.receive(can("18E880F7 01 FF FF FF 80 00 CB 00") + STATUS, 10)
    assert sprayer.tick(15) == b""
    assert sprayer.tick(16).endswith(can("18CBF780 00 FF FF FF FF FF FF FF"))


def test_isobus_obeys_the_recorded_commands_and_sprays_on_in_silence(boom_of):
    boom = boom_of("pressure", 6)
    sprayer = connect("isobus", boom)
    shake_hands(sprayer)
    # As recorded, but for the tank's element number, which is 300 (0x12C) here.
    rate_150, sections = "14CB80F7 C3 12 01 00 60 E3 16 00", "14CB80F7 23 00 22 01 45 F1 FF FF"
    assert sprayer.receive(can(rate_150, sections), 6) == b""
    assert boom.greatest_command_l_ha == 0  # It starts in manual.
    automatic = can("14CB80F7 23 00 A0 00 01 00 00 00", "14CB80F7 C3 12 9E 00 01 00 00 00")
    assert sprayer.receive(automatic + can(rate_150, sections) + STATUS, 6) == b""
    assert boom.greatest_command_l_ha == 150
    acknowledged = sprayer.receive(can("14CB80F7 CA 12 01 00 80 84 1E 00"), 6)
    assert acknowledged == can("18CBF780 CD 12 01 00 FF FF FF FF")
    sprayer.receive(can("14CB80F7 C4 12 02 00 E8 03 00 00", "14CB80F7 28 00 A1 00 01 00 00 00"), 6)
    assert can("18CBF780 23 00 A1 00 45 F1 FF FF") in sprayer.tick(7.5)
    sprayer.receive(STATUS, 30)
    assert can("18CBF780 C3 12 02 00 80 84 1E 00") in sprayer.tick(30)
    assert sprayer.tick(36.1) == b""
    assert opened(boom, 60) == [1, 2, 4, 5]


def test_the_can_adapter_takes_python_cans_opening_and_rings_at_nonsense(boom_of):
    adapter = connect("isobus", boom_of())
    assert adapter.receive(b"C\rS5\r\rO\rO\r", 0) == b"\r" * 5
    assert adapter.receive(b"T14CB80F7833\r", 0) == b"\a"


@pytest.mark.parametrize(("protocol", "sections"), [("hardi", 14), ("aog-rc", 17)])
def test_a_console_refuses_more_sections_than_it_can_switch(boom_of, protocol, sections):
    with pytest.raises(InputError, match="sections"):
        connect(protocol, boom_of(sections=sections))


@pytest.mark.parametrize("protocol", DEVICES)
@given(st.lists(st.binary(max_size=40), max_size=10))
def test_noise_opens_nothing(boom_of, protocol, pieces):
    boom = boom_of()
    console = connect(protocol, boom)
    for piece in pieces:
        console.receive(piece + console.frame_end, 0)
    assert opened(boom, 5) == []

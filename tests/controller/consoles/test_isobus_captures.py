"""The controller against all that the client of AgIsoStack++ was recorded to send.

A capture does not react, so its flow and section reports say nothing of the run that replays it.
"""

import can
import pytest

from controller import Alarm, BoomChange, KnownSprayer, Notice, State, StateChange
from controller.warnings import exit_warnings
from prescription.taskmap import MapOptions, read_map
from tests.controller.cab import Cab
from tests.controller.peers import can_frames, slcan

DEERE_M = (3, 3, 4.5, 3, 3, 3, 4.5, 3, 3)
EXAMPLE_SPRAYER = KnownSprayer("Sprayer", 0xA00C8000AFE00002, ((2, 290, 16), (3, 1, 16)))


class Capture:
    spraying = ()

    def __init__(self, path):
        with can.LogReader(path) as log:
            self.due = [(m.timestamp, slcan(m.arbitration_id, bytes(m.data))) for m in log]
        self.end_s = self.due[-1][0]
        self.due.reverse()

    def hear(self, data):
        return b""

    def speak(self, now_s):
        lines = []
        while self.due and self.due[-1][0] <= now_s:
            lines.append(self.due.pop()[1])
        return b"".join(lines)


@pytest.fixture(scope="module")
def start(data):
    """Starts to drive north, with 150 L/ha from 1.5 m left of the centre line outward."""
    folder = data / "isobus-peers"
    taskmap = read_map(folder / "left-half.geojson", MapOptions(rate_unit="l/ha")).taskmap
    x_m, y_m = taskmap.field.frame.to_local(5.0, 52.0)

    def cab(name, **settings):
        peer = Capture(folder / f"{name}.log")
        return Cab(taskmap, at=complex(x_m, y_m + 20), peer=peer, **settings)

    return cab


def until(cab, time_s=None):
    return cab.roll((time_s or cab.peer.end_s + 0.2) - cab.now_s)


def sent(cab, since_s=0.0):
    return [f"{id_:08X}#{data.hex().upper()}" for id_, data in can_frames(cab.bytes_since(since_s))]


def alarms(cab):
    return dict(cab.core.status(cab.now_s).alarms)


def notices(cab):
    return " ".join(event.message for _, event in cab.events if isinstance(event, Notice))


def spraying_from_s(cab):
    return [at_s for at_s, event in cab.events if event == StateChange(State.SPRAYING)]


@pytest.mark.parametrize(
    ("name", "count", "words"),
    [
        ("sprayer-6", 6, ["2201" + "15F0FFFF"]),
        ("sprayer-16", 16, ["2201" + "55150000"]),
        ("sprayer-16-v4-pool", 16, ["2201" + "55150000"]),
        ("sprayer-72", 72, ["2301" + "55555555", "2401" + "01000000", "2601" + "0000FFFF"]),
        ("sprayer-then-tractor", 16, ["2201" + "55150000"]),
    ],
)
def test_the_example_sprayer_is_driven_on_its_left_half(start, name, count, words):
    cab = until(start(name))
    assert cab.core.settings.sections_m == pytest.approx([36.576 / count] * count)
    assert len(spraying_from_s(cab)) == 1 and cab.core.state is State.SPRAYING
    expected = {"14CB80F7#3300010060E31600", *(f"14CB80F7#2300{word}" for word in words)}
    assert expected <= set(sent(cab, cab.now_s - 1.2))


def test_the_deere_stays_off_until_it_gives_its_widths_and_is_not_mirrored(start):
    cab = until(start("deere-9"), 11.25)
    assert {"14CB80F7#F2004300FFFFFFFF", "14CB80F7#F2008700FFFFFFFF"} <= set(sent(cab))
    assert {f for f in sent(cab) if "#0300A1" in f} == {"14CB80F7#0300A1000000FCFF"}
    assert cab.core.state is State.NO_CONSOLE
    until(cab, 12)
    assert cab.core.settings.sections_m == DEERE_M
    assert "14CB80F7#0300A1005500FCFF" in sent(cab, 11.25)
    assert "Check left and right" in notices(cab)
    assert "6.85 m behind its hitch" in notices(cab)


def test_a_deere_that_never_answers_is_not_given_a_boom(start):
    for sections, is_driven in ((9, False), (DEERE_M, True)):
        cab = start("deere-9", sections=sections)
        cab.peer.due = [item for item in cab.peer.due if not 11.27 < item[0] < 11.29]
        until(cab)
        assert (cab.core.state is State.SPRAYING) == is_driven
        assert is_driven or "has given no width" in alarms(cab)[Alarm.CONSOLE_UNFIT]


@pytest.mark.parametrize(
    ("name", "settings", "reason"),
    [
        ("seeder-6", {}, "no volume rate"),
        ("sprayer-254", {}, "0.144 m wide"),
        ("two-booms", {}, "1: 15 m in 3 sections, for crop protection; 2: 15 m in 1 section"),
        ("two-booms", {"units": "us"}, "1: 49.21 ft in 3 sections"),
        ("two-booms", {"use_boom": 3}, "only 2 booms"),
        ("sprayer-then-tractor", {"sections": 12}, "has 16 sections, not 12"),
    ],
)
def test_refusals_name_the_machine_and_the_true_reason(start, name, settings, reason):
    cab = until(start(name, **settings))
    message = alarms(cab)[Alarm.CONSOLE_UNFIT]
    assert reason in message and message.startswith("'")
    assert not spraying_from_s(cab)


def test_only_the_chosen_boom_gets_commands(start):
    cab = until(start("two-booms", use_boom=1))
    assert cab.core.settings.sections_m == (5, 5, 5)
    assert "14CB80F7#13002201C1FFFFFF" in sent(cab)
    orders = [data for id_, data in can_frames(cab.bytes_since()) if id_ == 0x14CB80F7]
    assert {data[0] >> 4 for data in orders if data[0] & 15 == 3} == {1, 7}


def test_a_boom_left_on_by_a_known_sprayer_is_shut_at_once(start):
    cab = start("still-connected")
    cab.core.remember(EXAMPLE_SPRAYER)
    until(cab, 0.35)
    assert sent(cab)[-2:] == ["18EAFFF7#00EE00", "18EEFFF7#0100000000820020"]
    cab.core.receive_console(slcan(0x18EEFF80, "0200E0AF00800CA0"), cab.now_s)
    until(cab, 1.2)
    frames = sent(cab)
    assert frames.index("14CB80F7#2300220100000000") < frames.index("18E880F7#01FFFFFF8000CB00")


def test_an_unknown_sprayer_left_on_is_told_rate_0_and_raises_an_alarm(start):
    cab = until(start("still-connected"), 1.2)
    assert {"14CB80F7#3300010000000000", "18E880F7#01FFFFFF8000CB00"} <= set(sent(cab))
    assert "Shut the boom by hand" in alarms(cab)[Alarm.LEFT_ON]
    assert "may still be spraying" in exit_warnings(cab.core.status(cab.now_s))[0]
    assert until(cab, 18).core.state is State.SPRAYING and Alarm.LEFT_ON not in alarms(cab)


@pytest.mark.parametrize(("name", "address"), [("same", "80"), ("new", "81")])
def test_a_sprayer_that_restarts_is_missed_soon_and_driven_again(start, name, address):
    cab = until(start(f"restart-{name}-address"), 19)
    assert max(s.utc_s for s in cab.samples if any(s.targets_l_ha)) - 43_200 < 12.7 + 1.7
    assert "Shut the boom by hand" in alarms(cab)[Alarm.CONSOLE_SILENT]
    while len(spraying_from_s(cab)) < 2:
        assert cab.roll(0.5).now_s < 31
    orders = [frame for frame in sent(cab.roll(0.3), 19) if "#23002201" in frame]
    assert orders[-1] == f"14CB{address}F7#2300220155150000"
    assert orders[0] == f"14CB{address}F7#2300220100000000"


def test_a_new_pool_is_taken_up_while_spraying(start):
    cab = until(start("pool-swap"), 12.75)
    frames = sent(cab, 12.55)
    assert frames.index("14CB80F7#2300220100000000") < frames.index("14CB80F7#9100FFFFFFFF00FF")
    assert "Shut the boom by hand" in alarms(cab)[Alarm.CONSOLE_SILENT]
    until(cab)
    booms = [event.sections_m for _, event in cab.events if isinstance(event, BoomChange)]
    assert booms == [(2.286,) * 16, (2.4,) * 5]
    assert "14CB80F7#0300A10005FCFFFF" in sent(cab, 13)

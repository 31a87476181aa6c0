"""The controller against the simulated sprayer, as it imitates real machines' descriptions."""

import contextlib
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from controller import Alarm, Controller, KnownSprayer, Notice, State
from controller.records.application import read_applications
from controller.records.log import LogWriter, last_sprayer
from controller.warnings import exit_warnings
from hardware_sim import ReplayOptions
from hardware_sim.boom import Boom
from hardware_sim.devices.base import Installation
from hardware_sim.devices.isobus import IsobusDevice
from hardware_sim.devices.isobus_descriptor import descriptor_of
from hardware_sim.devices.isobus_files import read_descriptor
from hardware_sim.imitation import imitate
from hardware_sim.simulation import run_replay
from prescription.base.errors import InputError
from prescription.taskmap import Sprayer
from tests.controller.cab import Cab

DEERE_M = (3, 3, 4.5, 3, 3, 3, 4.5, 3, 3)
AGCO, KVERNELAND = "taskmaps/agco-sprayer-grid2-tlg", "taskmaps/kverneland-grid2-tlg"
TOPCON = "taskmaps/topcon-xfr-grid2-tlg"


class Simulated:
    """The simulated sprayer as a peer of `Cab`. `spraying` is the state of its valves."""

    def __init__(self, sprayer, route, wiring=None):
        self.boom, self.now_s = Boom.of(sprayer, route, (100.0, 200.0)), 0.0
        self.device = IsobusDevice(self.boom, Installation(wiring=wiring), 0.0)

    @property
    def spraying(self):
        return self.boom.valves(self.now_s)

    def hear(self, data):
        return self.device.receive(data, self.now_s)

    def speak(self, now_s):
        self.now_s = now_s
        return self.device.tick(now_s) if now_s >= self.device.next_s - 1e-6 else b""


def connected(cab):
    """Lets the upload run at the speed of a bus, not at that of the fixes."""
    cab.stand(6.1)
    for _ in range(400):
        cab.stand(0.005)
        if cab.core.state is not State.NO_CONSOLE or cab.alarms:
            break
    return cab


@pytest.fixture
def cab_for(small_map, straight):
    """A machine whose left tip is at x = 108 m, where the rate is 0 to the right of 120 m."""

    def make(path=None, *, options=None, at=None, **settings):
        sprayer, wiring = Sprayer.of("pwm"), None
        if path:
            imitation = imitate(path, ReplayOptions(**options or {}), sprayer)
            sprayer, wiring = imitation.sprayer, imitation.wiring
        peer = Simulated(sprayer, straight(120), wiring)
        at = at or 108 + sprayer.boom_m / 2 + 10j
        return connected(Cab(small_map, at=at, peer=peer, **{"look_ahead_s": None} | settings))

    return make


def alarms(cab):
    return dict(cab.core.status(cab.now_s).alarms)


def notices(cab):
    return " ".join(event.message for _, event in cab.events if isinstance(event, Notice))


@pytest.mark.parametrize(
    ("name", "use_boom", "widths_m", "spraying"),
    [
        ("isobus-peers/deere-9.ddop", None, DEERE_M, 4),
        ("isobus-peers/deere-9-constants.ddop", None, DEERE_M, 4),
        (AGCO, None, DEERE_M, 4),
        ("isobus-peers/dispenser-5.ddop", None, (2.4,) * 5, 5),
        ("isobus-peers/two-booms.ddop", 1, (5,) * 3, 2),
        ("isobus-peers/two-booms.ddop", 2, (15,), 1),
        ("isobus/ddop-6-sections-v3.bin", None, (6.096,) * 6, 2),
        ("isobus/ddop-16-sections-v4.bin", None, (2.286,) * 16, 5),
    ],
)
def test_real_sprayers_are_driven_with_their_true_booms(
    data, cab_for, name, use_boom, widths_m, spraying
):
    cab = cab_for(data / name, options={"use_boom": use_boom}, use_boom=use_boom)
    cab.position -= 0.1  # No section's middle lies on the edge.
    cab.stand(1).roll(5)
    assert cab.core.settings.sections_m == pytest.approx(widths_m)
    assert cab.spraying == [index < spraying for index in range(len(widths_m))]
    assert cab.raised == []


PLANTER, NO_RATE, IGNORED = "planter or seeder", "takes no volume rate", "is not a sprayer"
OTHER_MACHINES = [
    ("isobus-peers/planter-with-spray-bin.ddop", None, PLANTER),
    ("isobus-peers/tractor.ddop", None, IGNORED),
    ("isobus-peers/two-booms.ddop", None, "--use-boom"),
    *((KVERNELAND, f"DVC-{n}", NO_RATE) for n in (1, 4, 11, 14, 18, 20, 30, 35)),
    *((KVERNELAND, f"DVC-{n}", PLANTER) for n in (7, 8, 17, 19, 26, 27, 31, 36)),
    *((KVERNELAND, f"DVC-{n}", IGNORED) for n in (23, 34)),
    *((TOPCON, f"DVC-{n}", reason) for n, reason in ((1, IGNORED), (2, IGNORED), (3, PLANTER))),
]


@pytest.mark.parametrize(("name", "device", "reason"), OTHER_MACHINES)
def test_other_machines_get_no_command(data, cab_for, name, device, reason):
    cab = cab_for(data / name, options={"device": device}).roll(0.5)
    assert reason in notices(cab) + alarms(cab).get(Alarm.CONSOLE_UNFIT, "")
    assert cab.core.state is State.NO_CONSOLE
    orders = [line for line in cab.bytes_since().split() if line.startswith(b"T14CB80F7")]
    assert not [line for line in orders if line[11:12] in b"3A"]


def test_every_description_in_the_reference_data_is_tried(data):
    tried = {(name, device) for name, device, _ in OTHER_MACHINES} | {(AGCO, "DVC-1")}
    found = {
        (path.parent.parent.relative_to(data).as_posix(), device.get("A"))
        for path in data.glob("taskmaps/*/TASKDATA/*.XML")
        if b"<DVC" in path.read_bytes()
        for device in etree.parse(path).iter("DVC")
    }
    assert len(found) > 20 and found <= tried


def test_iso_xml_converts_to_the_pool_that_others_made_of_it(data):
    ours = read_descriptor(data / AGCO, None, pytest.fail)
    theirs = read_descriptor(data / "isobus-peers/deere-9.ddop", None, pytest.fail)
    # Theirs has another serial number.
    assert (ours.name, ours.pool(3).split(b"1290xEN")[1:]) == (
        theirs.name,
        theirs.pool(3).split(b"1290xEN")[1:],
    )
    assert b"1290xEN" in ours.pool(3)
    assert ours.recorded == theirs.recorded


def edited(data, tmp_path, *changes):
    """The Deere's description alone, with some of its text replaced."""
    xml = etree.tostring(etree.parse(data / AGCO / "TASKDATA/TASKDATA.XML").find("DVC")).decode()
    for old, new in changes:
        assert old in xml
        xml = xml.replace(old, new)
    (path := tmp_path / "deere.xml").write_text(xml)
    return path


def test_widths_that_were_never_recorded_come_from_the_flags_or_with_a_warning(data, tmp_path):
    path, usual = edited(data, tmp_path), Sprayer.of()
    assert "no record of them" in imitate(path, ReplayOptions(), usual).warnings[0]
    given = imitate(path, ReplayOptions(sections=DEERE_M), usual)
    assert (given.sprayer.sections_m, given.warnings) == (DEERE_M, ())
    with pytest.raises(InputError, match="9 sections, not 8"):
        imitate(path, ReplayOptions(sections=8), usual)
    with pytest.raises(InputError, match="fixes its boom at 12 m"):
        imitate(data / "isobus-peers/dispenser-5.ddop", ReplayOptions(boom=24), usual)


def test_a_master_switch_is_set_and_is_part_of_all_off(data, tmp_path, cab_for):
    cab = cab_for(edited(data, tmp_path, ('B="0079"', 'B="0121"'))).roll(3)
    assert any(cab.spraying)
    cab.core.pause()
    assert b"T14CB80F780300210100000000" in cab.roll(0.3).bytes_since(cab.now_s - 0.31)


def test_a_machines_own_antenna_is_used_unless_one_is_given(data, tmp_path, cab_for):
    path = edited(data, tmp_path, ('C="6"', 'C="7"'))
    assert cab_for(path).core.settings.antenna_ahead_m == 6.85
    cab = cab_for(path, antenna_ahead_m=3.0)
    assert cab.core.settings.antenna_ahead_m == 3
    assert "6.85 m behind its own antenna, but --antenna-ahead is 3 m" in notices(cab)


def test_a_second_boom_has_the_bin_of_its_instance_and_its_own_offset(tmp_path, cab_for):
    def part(number, kind, parent, *children):
        references = "".join(f'<DOR A="{child}"/>' for child in children)
        return f'<DET B="{number}" C="{kind}" E="{number}" F="{parent}">{references}</DET>'

    (path := tmp_path / "two.xml").write_text(
        '<DVC D="A00C800000000000">'
        + part(1, 1, 0)
        + (part(2, 2, 1, 20, 22) + part(3, 2, 1, 20, 23, 25))
        + (part(4, 3, 1, 21, 22) + part(5, 3, 1, 21, 23) + part(6, 4, 2, 24) + part(7, 4, 3, 24))
        + '<DPD A="20" B="0122" C="2" D="8"/><DPD A="21" B="0001" C="2" D="8"/>'
        + '<DPT A="22" B="00B2" C="0"/><DPT A="23" B="00B2" C="1"/>'
        + '<DPT A="24" B="0043" C="6000"/><DPT A="25" B="0087" C="-3000"/></DVC>'
    )
    wiring = imitate(path, ReplayOptions(use_boom=2), Sprayer.of()).wiring
    assert ([part.number for part in wiring.meters()], wiring.right_m) == ([5], -3)
    cab = cab_for(path, options={"use_boom": 2}, use_boom=2).roll(1)
    assert cab.spraying == [True] and cab.core.settings.antenna_right_m == 3


def test_a_replay_keeps_an_imitated_boom_inside_the_field(data, small_map, straight):
    """The tips of 30 m cross the boundary, where those of the map's 24 m would not."""
    options = ReplayOptions(descriptor=data / AGCO)
    run = run_replay(small_map, options, route=straight(20, x_m=13.0, y_m=5.0))
    assert run.scenario.sprayer.sections_m == DEERE_M
    assert run.score.applied_l > 5 and run.score.keep_out_sprayed_m2 == 0
    options = ReplayOptions(descriptor=data / "isobus-peers/planter-with-spray-bin.ddop")
    with pytest.raises(InputError, match=PLANTER):
        run_replay(small_map, options, route=straight(20))


def test_stated_delays_replace_only_those_that_were_not_given(cab_for):
    settings = cab_for(off_look_ahead_s=0.5).core.settings
    assert (settings.on_look_ahead_s, settings.off_look_ahead_s) == (0.354, 0.5)


def test_a_fall_back_to_manual_is_an_alarm_until_the_operator_resumes(cab_for):
    cab = cab_for().roll(2)
    cab.peer.device.variables.leave_automatic()
    cab.roll(0.3)
    assert "section and rate control in manual" in alarms(cab)[Alarm.NOT_AUTOMATIC]
    assert cab.core.state is State.NO_CONSOLE
    assert b"T14CB80F78C312010000000000" in cab.bytes_since(cab.now_s - 0.3)
    assert Alarm.NOT_AUTOMATIC in cab.roll(3).alarms
    assert "was in manual" in exit_warnings(cab.core.status(cab.now_s))[0]
    cab.core.resume()
    assert cab.roll(1).core.state is State.SPRAYING and not cab.alarms


def log_of(cab, folder):
    log = LogWriter(folder, cab.core.taskmap, cab.core.settings)
    log.append(event for _, event in cab.events)
    log.close()
    return log.path


@pytest.mark.parametrize("has_log", [True, False])
def test_a_restart_after_a_crash_shuts_the_boom_and_reconnects(cab_for, tmp_path, has_log):
    cab = cab_for().roll(3)
    log_of(cab, tmp_path)
    (tmp_path / "spray-99990101T000000Z.jsonl").write_text('{}\n{"iso_name":"cut')
    assert any(cab.spraying) and isinstance(last_sprayer(tmp_path), KnownSprayer)
    cab.core = Controller(cab.core.taskmap, cab.core.settings)
    if has_log:
        cab.core.remember(last_sprayer(tmp_path))
    assert not any(cab.stand(0.7 if has_log else 1.7).spraying)
    assert cab.stand(11).core.state is State.NO_HEADING and not cab.alarms


def test_the_machines_own_totals_reach_the_record(cab_for, tmp_path):
    cab = cab_for(at=60 + 5j)
    cab.stand(1).drive(60).core.pause()
    (application,), _ = read_applications(log_of(cab.roll(2), tmp_path))
    assert application.machine_l == pytest.approx(cab.peer.boom.applied_l, abs=1)
    assert application.machine_m2 == pytest.approx(60 * 24, rel=0.1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "neither a pool nor XML"),
        (b"<a/>", "describes no device"),
        (b"DVC\0\0\x09abc", "ends inside an object"),
        (b'<DVC D="00">\n<DET B="1" C="x"/></DVC>', "DET on line 2"),
    ],
)
def test_a_bad_descriptor_is_refused_by_name(tmp_path, content, message):
    (path := tmp_path / "bad.ddop").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.ddop.*{message}"):
        read_descriptor(path, None, pytest.fail)


def test_recorded_figures_may_be_in_any_column_but_must_be_whole(data, tmp_path):
    (path := tmp_path / "deere.ddop").write_bytes((data / "isobus-peers/deere-9.ddop").read_bytes())
    table = path.with_suffix(".tsv")
    table.write_text('Yard test\nValue;note;DDI;Element\n"3000.0";ok;67;15\n\n')
    assert read_descriptor(path, None, pytest.fail).recorded == {(15, 67): 3000}
    table.write_text("15\t67\t3.000\n")
    with pytest.raises(InputError, match="line 1"):
        read_descriptor(path, None, pytest.fail)


def test_a_zip_of_task_data_is_read_and_several_devices_need_a_choice(data, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "stick.zip", "w") as archive:
        archive.write(data / KVERNELAND / "TASKDATA/TASKDATA.XML", "TASKDATA/TASKDATA.XML")
    with pytest.raises(InputError, match=r"--device from DVC-1 \(Fertilizer Spreader\)"):
        read_descriptor(path, None, pytest.fail)
    assert read_descriptor(path, "baler", [].append).title == "Baler"


@given(at=st.integers(0, 700), junk=st.binary(max_size=4), cut=st.integers(0, 4))
def test_a_damaged_pool_is_imitated_or_refused(tmp_path, straight, at, junk, cut):
    pool = descriptor_of(Sprayer.of("pwm", sections=4)).pool(4)
    (path := tmp_path / "pool.ddop").write_bytes(pool[:at] + junk + pool[at + cut :])
    with contextlib.suppress(InputError):
        imitation = imitate(path, ReplayOptions(), Sprayer.of())
        Simulated(imitation.sprayer, straight(1), imitation.wiring)
        assert len(imitation.wiring.sections) in (0, len(imitation.sprayer.sections_m))

"""`weedrx spray` as a process, on real pseudo-terminals and sockets."""

import contextlib
import dataclasses
import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import shapely

from controller import Alarm, Controller, Service, Settings, State
from controller.ports import CanLink, SerialLink
from controller.records.log import LogWriter, was_paused
from controller.records.log_format import LogReader
from prescription.taskmap.formats.gpkg import write_gpkg
from tests.controller.cab import Cab, gga, sentence
from tests.controller.peers import HardiPeer, IsobusPeer
from tests.controller.position.test_can_bus import gnss_position
from weedrx.spray_options import SprayOptions

termios = pytest.importorskip("termios", reason="needs pseudo-terminals")
tty = pytest.importorskip("tty")

ASK_GEOMETRY = bytes.fromhex("01 52 30 44 02 36 41 03 35 31 04")
RATE_150 = bytes.fromhex("01 53 30 43 02 36 38 2C 30 2E 30 31 35 30 03 31 38 04")
SECTIONS_1_2_4 = bytes.fromhex(
    "01 53 30 43 02 36 43 2C 31 2C 31 2C 30 2C 31 2C 30 2C 30 2C 30 2C 30 2C 30 2C 30 2C 30 2C 30 "
    "2C 30 03 34 38 04"
)
ALL_OFF = b"\x01S0C\x026C," + b"0," * 12 + b"0\x0349\x04"
RATE_0 = b"\x01S0C\x0268,0.0000\x031C\x04"
SPEED_M_S = 0.8


@pytest.fixture(scope="module")
def striped(small_map):
    """150 L/ha under sections 1, 2 and 4 of a boom that is centred on x = 36 m."""
    blocks = small_map.layout
    x_m, _ = blocks.from_index(*(np.indices(blocks.shape).reshape(2, -1) + 0.5))
    rates = np.where(np.isin(x_m, [25.5, 28.5, 34.5]), 150.0, 0.0)
    field = dataclasses.replace(small_map.field, no_spray=shapely.MultiPolygon())
    return dataclasses.replace(small_map, rates=rates, field=field)


@pytest.fixture(scope="module")
def map_file(striped, tmp_path_factory):
    write_gpkg(striped, path := tmp_path_factory.mktemp("map") / "map.gpkg")
    return path


def terminal(stack):
    master, slave = os.openpty()
    tty.setraw(slave)
    os.set_blocking(master, False)
    stack.callback(os.close, slave)
    stack.callback(os.close, master)
    return master, os.ttyname(slave)


class Machine:
    """A receiver that creeps north and a console, at the far ends of two pseudo-terminals."""

    def __init__(self, stack, frame, peer):
        self.frame, self.peer, self.heard = frame, peer, b""
        (self.gps, self.gps_name), (self.console, self.console_name) = (
            terminal(stack),
            terminal(stack),
        )
        self.has_fix, self.stack, self.start_s, self._unread = True, stack, None, b""

    def spray(self, map_file, log, *more, python=(), **streams):
        ports = ["--gps", self.gps_name, "--console", self.console_name, "--log", log]
        command = [sys.executable, *python, "-m", "weedrx", "spray", map_file, *ports, *more]
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE} | streams
        process = self.stack.enter_context(subprocess.Popen(list(map(str, command)), **streams))
        self.stack.callback(process.kill)
        return process

    def run_until(self, condition):
        deadline_s, last_fix = time.monotonic() + 100, None
        while not condition():
            assert time.monotonic() < deadline_s, self.heard[-300:]
            if select.select([self.console], [], [], 0.01)[0]:
                self.start_s = self.start_s or time.monotonic()
                self._hear(os.read(self.console, 65_536))
            if self.start_s:
                now_s = time.monotonic() - self.start_s
                self._write(self.console, self.peer.speak(now_s))
                if self.has_fix and (fix := int(now_s * 10)) != last_fix:
                    last_fix, place = fix, complex(36, 5 + fix / 10 * SPEED_M_S)
                    self._write(self.gps, gga(self.frame, place, 43_200 + fix / 10))

    def drain(self):
        while select.select([self.console], [], [], 0.05)[0]:
            self._hear(os.read(self.console, 65_536))

    def _hear(self, data):
        self.heard += data
        data = self._unread + data
        end = max(data.rfind(b"\x04"), data.rfind(b"\r")) + 1
        self._unread = data[end:]
        self._write(self.console, self.peer.hear(data[:end]))

    def _write(self, port, data):
        while data and select.select([], [port], [], 1)[1]:
            data = data[os.write(port, data) :]


@pytest.fixture
def machine(striped):
    with contextlib.ExitStack() as stack:
        yield Machine(stack, striped.field.frame, HardiPeer())


def test_hardi_bytes_loss_of_fix_and_exit(machine, map_file, tmp_path):
    with (tmp_path / "stderr").open("w") as stderr:
        options = {"python": ["-X", "importtime"], "stderr": stderr}
        process = machine.spray(map_file, tmp_path / "log", "--protocol", "hardi", **options)
    machine.run_until(lambda: any(machine.peer.spraying))
    assert machine.heard.startswith(ASK_GEOMETRY)
    assert machine.heard.index(ALL_OFF) < machine.heard.index(RATE_150)
    assert SECTIONS_1_2_4 in machine.heard
    assert termios.tcgetattr(machine.console)[5] == termios.B9600

    machine.has_fix = False
    machine.run_until(lambda: not any(machine.peer.open) and not any(machine.peer.rates_l_ha))
    machine.has_fix = True
    machine.run_until(lambda: any(machine.peer.spraying))
    process.terminate()
    machine.run_until(lambda: process.poll() is not None)
    machine.drain()
    assert process.returncode == 0
    assert machine.heard.endswith(ALL_OFF + RATE_0)
    assert b"confirmed all off" in process.stdout.read()

    told = (tmp_path / "stderr").read_text()
    assert "ALARM fix lost" in told
    imported = {line.split("|")[-1].strip().split(".")[0] for line in told.splitlines()}
    assert "shapely" in imported
    assert not imported & {"scipy", "matplotlib", "numba", "geostats"}
    (log,) = (tmp_path / "log").iterdir()
    assert (150, 150, 0, 150, 0, 0, 0, 0) in {sample.targets_l_ha for sample in LogReader(log)}


def test_isobus_on_slcan_survives_line_noise_and_its_log_survives_kill(machine, map_file, tmp_path):
    machine.peer = IsobusPeer()
    process = machine.spray(map_file, tmp_path, "--protocol", "isobus")
    machine.run_until(lambda: machine.heard)
    os.write(machine.console, b"T18\r\xff\xfe\r\x07Z\r")
    machine.run_until(lambda: any(machine.peer.spraying))
    assert machine.heard.startswith(b"C\rS5\r")
    (log,) = tmp_path.glob("*.jsonl")
    machine.run_until(lambda: any(any(sample.targets_l_ha) for sample in LogReader(log)))
    process.kill()
    process.wait()
    assert machine.peer.spraying == [150, 150, 0, 150, 0, 0, 0, 0]
    assert any(any(sample.targets_l_ha) for sample in LogReader(log))


def test_a_second_copy_a_stall_a_pause_and_a_cut_cable(cli, machine, map_file, striped, tmp_path):
    process = machine.spray(map_file, tmp_path, "--protocol", "hardi", "--json")
    machine.run_until(lambda: any(machine.peer.spraying))
    ports = ["--gps", machine.gps_name, "--console", machine.console_name, "--log", tmp_path]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        web = ["--web", "--web-port", taken.getsockname()[1]]
        second = cli("spray", map_file, *ports, *web, "--protocol", "isobus")
    assert second.code == 2 and "Another weedrx is already driving" in second.stderr
    process.send_signal(signal.SIGSTOP)
    time.sleep(1)
    process.send_signal(signal.SIGCONT)
    (log,) = tmp_path.glob("*.jsonl")
    machine.run_until(lambda: '"alarm":"stalled"' in log.read_text())
    assert b"C\r" not in machine.heard
    process.terminate()  # The console is no longer served, as if its cable were cut.
    result = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, result["all_off_confirmed"], result["log_saved"]) == (
        1,
        False,
        True,
    )
    assert '"alarm":"left on"' in log.read_text()

    first = service_for(striped, "hardi", machine.gps_name, machine.console_name, tmp_path)
    with running(first, machine):
        first.pause()
        machine.run_until(lambda: was_paused(tmp_path))
    assert service_for(striped, "hardi", "a", "b", tmp_path).status.paused


def test_the_screen_and_its_keys(machine, map_file, tmp_path):
    screen, name = terminal(machine.stack)
    shown = bytearray()

    def shows(text):
        with contextlib.suppress(BlockingIOError):
            shown.extend(os.read(screen, 65_536))
        return text in shown

    with Path(name).open("r+b", buffering=0) as user:
        streams = {"stdin": user, "stderr": user, "env": os.environ | {"TERM": "xterm"}}
        process = machine.spray(map_file, tmp_path, "--protocol", "hardi", **streams)
    process.stdout.close()  # The exit code tells of the boom and the log, not of a lost reader.
    machine.run_until(lambda: shows(b"SPRAYING"))
    os.write(screen, b"m")
    machine.run_until(lambda: shows(b"MANUAL 150 L/ha") and all(machine.peer.open))
    os.write(screen, b"---")
    machine.run_until(lambda: shows(b"MANUAL 127.5 L/ha"))
    os.write(screen, b"\x13  ")  # Ctrl-S, and two presses of the pause key.
    machine.run_until(lambda: shows(b"PAUSED") and not any(machine.peer.open))
    machine.run_until(lambda: was_paused(tmp_path))
    os.write(screen, b"r")
    machine.run_until(lambda: shows(b"") and all(machine.peer.open) and not was_paused(tmp_path))
    termios.tcflow(frozen := os.open(name, os.O_RDWR | os.O_NOCTTY), termios.TCOOFF)
    machine.stack.callback(os.close, frozen)
    until_s = time.monotonic() + 0.4
    machine.run_until(lambda: time.monotonic() > until_s)
    os.write(screen, b" ")
    machine.run_until(lambda: not any(machine.peer.open))
    termios.tcflow(frozen, termios.TCOON)
    os.write(screen, b"q")
    machine.run_until(lambda: shows(b"") and process.poll() is not None)
    assert process.returncode == 0


@contextlib.contextmanager
def running(service, machine=None):
    errors = []

    def run():
        try:
            service.run()
        except ZeroDivisionError as error:
            errors.append(error)

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield errors
    finally:
        service.stop()
        if machine:
            machine.run_until(lambda: not thread.is_alive())
        thread.join()


def service_for(taskmap, protocol, gps, console, log):
    core = Controller(taskmap, Settings.for_map(taskmap, protocol))
    return Service(core, gps=gps, console=console, log_folder=log)


def test_an_exception_commands_all_off_and_is_logged(machine, striped, tmp_path):
    service = service_for(striped, "hardi", machine.gps_name, machine.console_name, tmp_path)
    with running(service) as errors:
        machine.run_until(lambda: any(machine.peer.spraying))
        service.core._planner.plan = lambda *_: 1 / 0
        machine.run_until(lambda: errors)
    machine.drain()
    assert machine.heard.endswith(ALL_OFF + RATE_0)
    assert service.status.state is State.FAILED
    assert '"alarm":"failure"' in service.log_path.read_text()


def test_a_control_loop_that_is_stuck_shows_in_the_status(machine, striped, tmp_path):
    service = service_for(striped, "hardi", machine.gps_name, machine.console_name, tmp_path)
    with running(service, machine):
        machine.run_until(lambda: service.status.state is State.SPRAYING)
        service._inbox.put((gate := threading.Event()).wait)
        machine.run_until(lambda: service.status.state is State.STALLED)
        assert "Shut the boom by hand" in dict(service.status.alarms)[Alarm.STALLED]
        gate.set()


def test_a_restart_sprays_no_ground_twice(machine, striped, tmp_path):
    cab = Cab(striped, at=39 + 1j).drive(100)
    with contextlib.closing(LogWriter(tmp_path, striped, cab.core.settings)) as log:
        log.append(earlier := cab.samples)
    assert {sample.targets_l_ha for sample in earlier[20:]} == {(150, 0, 150, 0, 0, 0, 0, 0)}
    service = service_for(striped, "hardi", machine.gps_name, machine.console_name, tmp_path)
    with running(service, machine):
        machine.run_until(lambda: any(machine.peer.spraying))
        assert machine.heard.startswith(ALL_OFF + RATE_0)
        assert machine.peer.spraying == [150] + [0] * 7


@pytest.mark.parametrize(("days_later", "is_resumed"), [(0, True), (7, False)])
def test_the_receivers_date_says_which_logs_are_recent(striped, tmp_path, days_later, is_resumed):
    """The earlier run was in 2031, whatever this computer believes."""
    cab = Cab(striped).drive(5)
    with contextlib.closing(LogWriter(tmp_path, striped, cab.core.settings)) as log:
        log.append(dataclasses.replace(sample, utc_s=1_938_081_600) for sample in cab.samples)
    rmc = f"GNRMC,120000.00,A,5200.0,N,01000.0,E,0,,{1 + days_later:02d}0631,,,A"
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        gps = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        service = service_for(striped, "hardi", gps, f"loop://{os.getpid()}", tmp_path)
        with running(service), server.accept()[0] as receiver:
            receiver.sendall(gga(striped.field.frame, 36 + 5j, 43_200))
            time.sleep(0.1)
            receiver.sendall(sentence(rmc))
            while service.core.utc_s(0) is None or service.core._holds:
                time.sleep(0.01)
    assert service.resumed_logs == (log.path,) * is_resumed


def test_a_start_without_the_receiver_still_commands_all_off(cli, machine, map_file, tmp_path):
    ports = ["--gps", tmp_path / "gone", "--console", machine.console_name]
    assert cli("spray", map_file, *ports, "--protocol", "hardi", "--log", tmp_path).code == 2
    machine.drain()
    assert machine.heard == ALL_OFF + RATE_0


def test_an_unplugged_console_is_reopened_and_told_all_off(machine, striped, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        service = service_for(striped, "hardi", machine.gps_name, url, tmp_path)
        with running(service):
            for _ in range(2):
                with server.accept()[0] as console:
                    machine.console, machine.heard = console.fileno(), b""
                    machine.peer = HardiPeer()
                    machine.run_until(lambda: any(machine.peer.spraying))
                assert machine.heard.index(ALL_OFF) < machine.heard.index(SECTIONS_1_2_4)
    raised = [getattr(event, "alarm", None) for event in service.events_since(0)[1]]
    assert Alarm.CONSOLE_UNPLUGGED in raised


def test_position_and_sprayer_on_one_python_can_bus(striped, tmp_path):
    name = f"can:virtual:{tmp_path.name}"
    service = service_for(striped, "isobus", name, name, tmp_path)
    sprayer, bus, start_s, last = IsobusPeer(), CanLink(name), time.monotonic(), 0
    with contextlib.closing(bus), running(service):
        while sprayer.spraying != [150, 150, 0, 150, 0, 0, 0, 0]:
            now_s = time.monotonic() - start_s
            assert now_s < 60, service.status
            bus.write(sprayer.hear(bus.read()) + sprayer.speak(now_s))
            if (fix := int(now_s * 10)) != last:
                last, place = fix, striped.field.frame.from_local(36, 5 + fix / 10 * SPEED_M_S)
                bus.write(gnss_position(*place, 43_200 + fix / 10))
    assert service.status.fix.quality == 4


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--protocol", "raven"], "--console-units"),
        (["--protocol", "aog-rc"], "--inverted-relays"),
        (["--protocol", "aog-rc", "--inverted-relays", "1-8"], "not a list of relays"),
        (["--protocol", "aog-rc-udp", "--valve", "motor", "--inverted-relays", "all"], "subnet"),
        (["--protocol", "hardi", "--console", "udp://127.0.0.1"], "aog-rc-udp"),
        (["--protocol", "hardy"], "hardi"),
        (["--protocol", "hardi", "--sections", "16"], "at most 13"),
        (["--protocol", "hardi", "--look-ahead", "-1"], "0 to 90 s"),
        (["--protocol", "hardi"], "console: No such file or directory. `weedrx gps` lists"),
        (["--protocol", "isobus"], "console: No such file or directory. `weedrx gps` lists"),
        (["--protocol", "isobus", "--console", "can:bogus:0"], "'bogus' not supported"),
        (["--protocol", "hardi", "--console", "socket://127.0.0.1"], "socket://HOST:PORT"),
        (["--protocol", "hardi", "--gps", "COM3", "--console", "COM3"], "its own port"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(
    cli, map_file, tmp_path, flags, message
):
    ports = ["--gps", tmp_path / "gps", "--console", tmp_path / "console"]
    before = signal.getsignal(signal.SIGINT)
    run = cli("spray", map_file, *ports, "--log", tmp_path / "log", *flags)
    assert run.code == 2 and message in run.stderr
    assert list(tmp_path.iterdir()) == []
    assert signal.getsignal(signal.SIGINT) is before


def test_a_port_that_is_in_use_is_said_to_be(cli, map_file, tmp_path):
    ends = os.openpty()
    with contextlib.closing(SerialLink(port := os.ttyname(ends[1]), 9600)):
        ports = ["--gps", tmp_path / "gps", "--console", port, "--protocol", "hardi"]
        run = cli("spray", map_file, *ports, "--log", tmp_path / "log")
    for end in ends:
        os.close(end)
    assert run.code == 2 and "Another program has it open" in run.stderr


def test_flags_win_over_the_file_and_the_file_over_the_map(striped):
    file = Path(__file__).parents[2] / "deploy" / "sprayer.toml"
    settings = SprayOptions.parse({"antenna_ahead": "10 ft"}, file=file).settings(striped)
    assert (settings.protocol, settings.antenna_ahead_m) == ("hardi", 3.048)
    assert settings.sections_m == (2, 3, 3, 4, 4, 3, 3, 2)
    ports = {"gps": "a", "console": "b", "protocol": "isobus", "log": "c"}
    settings = SprayOptions.parse(ports).settings(striped)
    assert (settings.sections_m, settings.boom_is_fixed) == ((3,) * 8, False)
    relays = {"inverted_relays": [1, 2], "power_relays": 16, "master_relays": "9, 10"}
    settings = SprayOptions.parse(ports | relays).settings(striped)
    assert [getattr(settings, key) for key in relays] == [(1, 2), (16,), (9, 10)]
    assert SprayOptions.parse(ports | {"sections": "4"}).settings(striped).sections_m == (6,) * 4

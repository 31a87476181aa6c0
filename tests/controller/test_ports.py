"""Links that block, fall silent or restart, and those over a network. All stay on loopback."""

import contextlib
import errno
import os
import queue
import socket
import sys
import threading
import time

import can
import pytest

from controller import ports
from controller.computer import kept_awake, sole_driver_of
from controller.network import ModuleLink, open_receiver
from controller.ports import CanLink, Port, SlcanLink, open_or_explain
from prescription.base.errors import InputError
from tests.controller.cab import sentence
from tests.controller.peers import HEARTBEAT

GGA = sentence("GNGGA,120000.00,5200.0000,N,01000.0000,E,4,12,0.8,50.0,M,45.0,M,,")


class Dead:
    """A link that says nothing, and never finishes a write."""

    def __init__(self):
        self.closed, self.written = threading.Event(), []

    def read(self):
        time.sleep(0.005)
        return b""

    def write(self, data):
        self.written.append(data)
        self.closed.wait()

    def close(self):
        self.closed.set()


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        yield server


def address(end):
    return f"127.0.0.1:{end.getsockname()[1]}"


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as end:
        end.bind(("127.0.0.1", 0))
        return end.getsockname()[1]


def read(link):
    return next(data for _ in range(1000) if (data := link.read()))


def test_a_blocked_link_holds_nothing_up_and_is_reopened_without_its_old_commands(monkeypatch):
    monkeypatch.setattr(ports, "BLOCKED_S", 0.05)
    first, second, told = Dead(), Dead(), queue.SimpleQueue()
    with contextlib.closing(Port(first, lambda: second, on_data=print, on_plug=told.put)) as port:
        port.write(b"on")
        port.write(b"still on")
        assert [told.get(timeout=60), told.get(timeout=60)] == [False, True]
    assert b"still on" not in first.written and second.written == []


@pytest.mark.parametrize("is_missed", [True, False])
def test_a_silent_link_is_reopened_if_it_is_missed(is_missed):
    first, told = Dead(), queue.SimpleQueue()
    port = Port(
        first, Dead, on_data=print, on_plug=told.put, silent_s=0.02, is_missed=lambda: is_missed
    )
    with contextlib.closing(port):
        assert first.closed.wait(60 if is_missed else 0.2) is is_missed
        assert not is_missed or told.get(timeout=60) is True


def test_an_adapter_that_boots_late_is_set_up_again_and_a_refused_frame_fails(server, monkeypatch):
    monkeypatch.setattr(ports, "_SET_UP_EVERY_S", 0.0)
    link = SlcanLink(f"socket://{address(server)}", 115_200)
    with server.accept()[0] as adapter, contextlib.closing(link):
        assert adapter.recv(99) == b"C\rS5\rO\r"
        assert link.read() == b""
        assert adapter.recv(99) == b"S5\rO\r"
        adapter.sendall(b"\x07\rz\r\xff\r" + HEARTBEAT)
        assert read(link) == HEARTBEAT
        adapter.sendall(b"\x07")
        with pytest.raises(OSError, match="refused"):
            read(link)


def test_a_full_socketcan_queue_is_waited_for_but_not_for_ever(tmp_path):
    refusals, sent = iter([False] * 10 + [True] * 3 + [False] * 6), []

    def send(message, timeout):
        if next(refusals, True):
            raise can.CanOperationError("Failed to transmit", errno.ENOBUFS)
        sent.append(message)

    with contextlib.closing(CanLink(f"can:virtual:{tmp_path.name}")) as link:
        link._bus.send = send
        link.write(HEARTBEAT * 16)
        assert len(sent) == 16
        with pytest.raises(can.CanOperationError):
            link.write(HEARTBEAT)


def test_gpsd_is_asked_for_nmea_and_its_own_reports_are_left_out(server):
    link = open_receiver(f"gpsd://{address(server)}/dev/ttyACM0", 0)
    with contextlib.closing(link):
        with server.accept()[0] as gpsd:
            assert gpsd.recv(99) == b'?WATCH={"enable":true,"nmea":true,"device":"/dev/ttyACM0"}\n'
            gpsd.sendall(b'{"class":"VERSION","release":"3.22"}\r\n' + GGA)
            assert read(link) == GGA
        with pytest.raises(ConnectionError):
            read(link)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")
def test_udp_positions_come_from_one_sender_at_a_time():
    port = free_udp_port()
    with contextlib.closing(open_receiver(f"udp://127.0.0.1:{port}", 0)) as link:
        for host, data in (("127.0.0.1", GGA), ("127.0.0.2", GGA * 2), ("127.0.0.1", GGA * 3)):
            with socket.socket(type=socket.SOCK_DGRAM) as sender:
                sender.bind((host, 0))
                sender.sendto(data, ("127.0.0.1", port))
        assert [read(link), read(link)] == [GGA, GGA * 3]


def test_a_module_gets_one_frame_a_datagram():
    frames = [bytes.fromhex(h) for h in ("F57E001B0000000000FF8D", "F47E00401901C02709500000000C")]
    with socket.socket(type=socket.SOCK_DGRAM) as module:
        module.bind(("127.0.0.1", 0))
        module.settimeout(60)
        url = f"udp://{address(module)}?listen={(port := free_udp_port())}"
        with contextlib.closing(ModuleLink(url)) as link:
            link.write(b"".join(frames))
            assert [module.recv(99), module.recv(99)] == frames
            module.sendto(b"\x90\x7e", ("127.0.0.1", port))
            assert read(link) == b"\x90\x7e"
            with pytest.raises(InputError, match="Another program has it open"):
                open_or_explain(lambda: ModuleLink(url), url, "console")


@pytest.mark.parametrize("name", ["tcp://127.0.0.1", "udp://127.0.0.1:port", "gpsd://[:1"])
def test_a_bad_address_is_explained(name):
    with pytest.raises(InputError, match="HOST:PORT"):
        open_or_explain(lambda: open_receiver(name, 0), name, "gps")


def test_a_busy_port_is_known_in_any_language():
    def open_link():
        raise OSError(
            "could not open port 'COM3': PermissionError(13, 'Zugriff verweigert', None, 5)"
        )

    with pytest.raises(InputError, match="Another program has it open"):
        open_or_explain(open_link, "COM3", "gps")


def test_one_copy_drives_a_bus_at_a_time(tmp_path):
    name = f"can:virtual:{tmp_path}"
    for _ in range(2):
        with sole_driver_of(name), pytest.raises(InputError, match="Another weedrx"):
            sole_driver_of(name).__enter__()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/pts")
def test_a_new_pseudo_terminal_is_not_taken_for_the_one_that_had_its_name():
    names = []
    with contextlib.ExitStack() as claims:
        for _ in range(2):
            ends = os.openpty()
            names.append(os.ttyname(ends[1]))
            claims.enter_context(sole_driver_of(names[-1]))
            with pytest.raises(InputError, match="Another weedrx"):
                sole_driver_of(names[-1]).__enter__()
            for end in ends:
                os.close(end)
            time.sleep(0.02)


@pytest.mark.skipif(os.name == "nt", reason="Windows needs no other program")
def test_the_computer_is_kept_awake_while_it_runs_or_that_is_known(monkeypatch, tmp_path):
    with kept_awake() as is_awake:
        assert is_awake()
    assert not is_awake()
    monkeypatch.setenv("PATH", str(tmp_path))
    with kept_awake() as is_awake:
        assert not is_awake()

import select
import sys

import pytest
import serial

from hardware_sim.rig_ports import SocketPort, TerminalPort

needs_terminals = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")


@pytest.fixture(params=["socket", pytest.param("terminal", marks=needs_terminals)])
def port(request, tmp_path):
    port = SocketPort() if request.param == "socket" else TerminalPort(tmp_path / "port")
    yield port
    port.close()


def echo(port, client):
    client.write(bytes(range(256)))
    heard = b""
    while len(heard) < 256:
        assert select.select(port.waitables(), [], [], 30)[0]
        heard += port.read()
    port.write(heard)
    return client.read(256)


def test_a_port_carries_every_byte_and_comes_back_under_its_name(port):
    for _ in range(2):
        with serial.serial_for_url(port.name, timeout=30) as client:
            assert echo(port, client) == bytes(range(256))
            port.plug(False)
            with pytest.raises(serial.SerialException):
                client.read(1)
        with pytest.raises(serial.SerialException):
            serial.serial_for_url(port.name)
        port.plug(True)


@needs_terminals
def test_a_terminal_that_nobody_reads_never_blocks_and_knows_its_line_speed():
    port = TerminalPort()
    for _ in range(100):
        port.write(b"x" * 1000)
    with serial.Serial(port.name, 9600, stopbits=2):
        settings = (9600, 2), (9600, 1), (38400, 2)
        assert [port.is_set_to(*setting) for setting in settings] == [True, False, False]
    port.close()

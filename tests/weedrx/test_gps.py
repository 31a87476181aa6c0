import pytest

from controller import receiver_check
from prescription.base.errors import WeedrxError
from prescription.taskmap import LocalFrame
from tests.controller.cab import gga
from tests.controller.peers import slcan
from tests.controller.position.test_can_bus import gnss_position

LOG = b"".join(gga(LocalFrame(-70.5, -33.85), step * 1j, step / 5) for step in range(10))


def test_a_real_log(cli, data):
    report = cli("gps", data / "nmea/nmea-rtk.log", "--json").json
    assert (report["usable"], report["fixes"], report["rate_hz"]) == (True, 122, 10)
    assert report["first"] == pytest.approx([-93.7505719, 41.5749659], abs=1e-7)
    assert report["qualities"] == {"differential": 104, "RTK fixed": 18}


def test_a_receiver_that_mostly_has_no_fix_is_not_usable(cli, data):
    assert "Not usable" in cli("gps", data / "nmea/hemi.log").stdout


def test_a_receiver_in_demonstration_mode_is_not_usable(cli, data):
    log = data / "nmea/garmin-geko201.log"
    assert "Not usable" in cli("gps", log).stdout
    report = cli("gps", log, "--json").json
    assert (report["fixes"], report["first"], report["last"]) == (0, None, None)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_however_a_capture_was_saved(cli, tmp_path, encoding):
    (path := tmp_path / "capture.txt").write_bytes(LOG.decode().encode(encoding))
    assert cli("gps", path, "--json").json["fixes"] == 10


@pytest.mark.parametrize(
    ("content", "message"), [(b"\xc6\x06" * 500, "baud"), (None, "no port or")]
)
def test_what_is_no_log(cli, tmp_path, content, message):
    if content:
        (tmp_path / "log").write_bytes(content)
    run = cli("gps", tmp_path / "log")
    assert run.code == 2 and message in run.stderr


class Receiver:
    """Speaks at 9600 baud, and is gibberish at any other rate."""

    def __init__(self, name, baud):
        self.lines = iter(LOG.splitlines(keepends=True)) if baud == 9600 else None

    def read(self):
        return next(self.lines) if self.lines else b"\xe6\xff" * 500

    def close(self):
        pass


def test_the_baud_rate_is_found(cli, monkeypatch):
    monkeypatch.setattr(receiver_check, "open_receiver", Receiver)
    assert "--gps-baud 9600" in cli("gps", "COM3", "--duration", "60").stdout
    with pytest.raises(WeedrxError, match="not NMEA at 4800 baud"):
        cli("gps", "COM3", "--gps-baud", "4800")


def test_a_receiver_on_a_can_bus(cli, monkeypatch):
    class Bus(Receiver):
        def __init__(self, name, baud):
            roll = slcan(0x0DF1191C, "00 FF 7F 81 00 DB FE FF")
            self.lines = iter([gnss_position(10, 52, n / 10) + roll for n in range(20)])

        def read(self):
            return next(self.lines, b"")

    monkeypatch.setattr(receiver_check, "open_receiver", Bus)
    monkeypatch.setattr(receiver_check, "_TRY_BAUD_S", 0.3)
    result = cli("gps", "slcan:COM3", "--duration", "0.3", "--json").json
    assert [result[key] for key in ("usable", "rate_hz", "has_roll")] == [True, 10, True]
    assert (
        "only from 28" in cli("gps", "slcan:COM3", "--duration", ".3", "--gps-address", "5").stdout
    )


def test_ports_are_listed(cli, monkeypatch):
    monkeypatch.setattr(receiver_check, "list_ports", lambda: [("COM3", "u-blox")])
    assert cli("gps", "--json").json == {"ports": [{"port": "COM3", "description": "u-blox"}]}

"""One driver for each protocol, behind the interface of `Console`."""

from controller.consoles.aog_rc import AogRc, AogRcUdp
from controller.consoles.base import Console
from controller.consoles.hardi import Hardi
from controller.consoles.isobus.task_controller import TaskController
from controller.consoles.raven import Raven

PROTOCOLS: dict[str, type[Console]] = {
    "hardi": Hardi,
    "raven": Raven,
    "isobus": TaskController,
    "aog-rc": AogRc,
    "aog-rc-udp": AogRcUdp,
}

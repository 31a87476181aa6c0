"""The console's side of each protocol.

Nothing here uses the controller's codecs or constants, so a wrong encoder cannot pass its own test.
"""

from hardware_sim.devices.aog_rc import AogRc
from hardware_sim.devices.base import Device, Installation
from hardware_sim.devices.hardi import Hardi
from hardware_sim.devices.isobus import Isobus
from hardware_sim.devices.raven import Raven

DEVICES: dict[str, type[Device]] = {
    "isobus": Isobus,
    "hardi": Hardi,
    "raven": Raven,
    "aog-rc": AogRc,
}

__all__ = ["DEVICES", "Device", "Installation"]

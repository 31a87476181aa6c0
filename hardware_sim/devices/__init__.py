"""The devices that a controller talks to: a GNSS receiver, and a console for each protocol.

Nothing here uses the controller's codecs or constants, so a wrong encoder cannot pass its own test.
"""

from hardware_sim.devices.aog_rc import AogRcDevice, AogRcUdpDevice
from hardware_sim.devices.base import Device
from hardware_sim.devices.hardi import HardiDevice
from hardware_sim.devices.isobus import IsobusDevice
from hardware_sim.devices.raven import RavenDevice

DEVICES: dict[str, type[Device]] = {
    "isobus": IsobusDevice,
    "hardi": HardiDevice,
    "raven": RavenDevice,
    "aog-rc": AogRcDevice,
    "aog-rc-udp": AogRcUdpDevice,
}

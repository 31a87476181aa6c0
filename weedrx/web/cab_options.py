"""The flags of the cab screen, and starting it. Nothing heavy is loaded unless it is asked for."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from prescription.base.options import Options, option
from prescription.base.units import UnitSystem

if TYPE_CHECKING:
    from controller import Service

# So that the page learns how the run ended, and does not take that for a lost connection.
_LAST_LOOK_S = 0.5


class CabOptions(Options):
    """Whether and where to serve the cab screen."""

    title = "Cab screen"

    web: bool = option(False, "Also show the run in a browser, with a button for each key.")
    web_host: str = option(
        "127.0.0.1",
        "Where to listen: this computer's address, for a tablet. That needs a token.",
        metavar="ADDRESS",
    )
    web_port: int = option(8766, "The port; 0 picks a free one.", metavar="N", ge=0, le=65535)
    web_token: str | None = option(
        None, "A fixed token, so that the tablet's bookmark keeps working.", metavar="TEXT"
    )


@contextlib.contextmanager
def cab_screen(service: Service, options: CabOptions, units: UnitSystem) -> Iterator[str | None]:
    """Serve the cab screen while the block runs, if it is wanted, and yield its address."""
    if not options.web:
        yield None
        return
    from weedrx.web.cab import make_cab_app
    from weedrx.web.guard import Access
    from weedrx.web.server import serving

    access = Access.on(options.web_host, options.web_token)
    with serving(make_cab_app(service, units, access), access, options.web_port) as address:
        yield address
        time.sleep(_LAST_LOOK_S)

"""`weedrx replay`."""

from typing import Any

from hardware_sim import ReplayOptions
from prescription.taskmap import MapOptions
from weedrx.flags import Force, Json, MapPath, OutFolder, shown_in, with_options
from weedrx.printing import progress_bar, say, warn


@with_options("given", ReplayOptions)
@with_options("about_map", MapOptions)
def command(
    given: dict[str, Any],
    about_map: dict[str, Any],
    path: MapPath,
    out: OutFolder,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Spray a map with a simulated machine, and see how well it is followed.

    The code of `weedrx spray` drives a simulated rate controller through the real protocol, far
    faster than real time. The page shows prescribed, applied and their difference, and recommends a
    look-ahead.

    Example: weedrx replay north --out north-replay --receiver sbas --fault gps-silent@120+5
    """
    from hardware_sim.folder import PAGE, REPLAY_FILES, replay_to_folder
    from prescription.base.output import check_folder
    from prescription.taskmap import read_map
    from weedrx.views.score import print_score

    options = ReplayOptions.parse(given)
    check_folder(out, force=force, names=REPLAY_FILES)
    reading = read_map(path, MapOptions.parse(about_map))
    options = shown_in(options, reading.taskmap.units)
    warn(reading.warnings)
    with progress_bar() as progress:
        result = replay_to_folder(
            reading.taskmap, out, options, force=force, progress=progress, second_process=True
        )
    print_score(result, reading.warnings, as_json=as_json)
    if not as_json:
        say(f"See {out / PAGE}")

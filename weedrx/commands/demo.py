"""`weedrx demo`."""

from pathlib import Path
from typing import Annotated

import typer

from weedrx.flags import Force, Json, Verbose
from weedrx.printing import note, print_json, progress_bar, say


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put it.")] = Path(
        "demo"
    ),
    drone: Annotated[
        bool, typer.Option("--drone", help="Start from a drone's picture, in place of counts.")
    ] = False,
    force: Force = False,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Generate a field and its counts or picture, build its map, and spray it in the simulator.

    Example: weedrx demo
    """
    from hardware_sim.folder import REPLAY_FILES, replay_to_folder
    from hardware_sim.summary import summarise
    from prescription import Job, build
    from prescription.base.output import check_folder, staged_folder
    from prescription.pipeline.demo import write_demo_inputs, write_drone_inputs
    from prescription.pipeline.folder import check_build_folder
    from weedrx.views.build import print_brief, print_decision, print_remarks
    from weedrx.views.score import print_score

    check_folder(folder, force=True)
    check_build_folder(Job(), folder / "build", force=True)
    check_folder(folder / "replay", force=True, names=REPLAY_FILES)
    with staged_folder(folder, force=force) as stage:
        job_file = folder / (write_drone_inputs if drone else write_demo_inputs)(stage).name
    what = "picture" if drone else "counts"
    with progress_bar(quiet=not (verbose or as_json)) as progress:
        job = Job.parse({"out": folder / "build"}, file=job_file)
        prescription = build(job, force=force, progress=progress)
        replay = replay_to_folder(
            prescription.taskmap, folder / "replay", force=force, progress=progress
        )
    generated = f"The field and its {what} are generated, not real."
    if not (verbose or as_json):
        again = f"Repeat it: weedrx build --job {job_file} --out my-map"
        simulated = f"Simulated spraying: {folder / 'replay' / 'replay.html'}"
        print_brief(prescription, after=[simulated, generated, again])
        return
    note([generated])
    print_remarks(prescription)
    if as_json:
        print_json({"build": prescription.summary(), "replay": summarise(replay)})
        return
    print_decision(prescription)
    say()
    print_score(replay)
    say(f"\nReplay: {folder / 'replay' / 'replay.html'}")
    say("To do the same yourself:")
    say(f"  weedrx build --job {job_file} --out my-map")
    say("  weedrx replay my-map --out my-replay")

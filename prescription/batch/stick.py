"""One stick for all the fields of a batch."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from prescription.job.schema import Job
from prescription.progress import Progress
from prescription.taskmap import Delivery, prepare_delivery, read_map
from prescription.taskmap.stick import lay_out_stick

FIELDS_PER_STICK = 500
"""Terminals are said to need to list only 2,000 elements of a kind (unverified)."""


def write_joint_stick(
    folders: Sequence[Path], job: Job, root: Path, progress: Progress, taken: Collection[str]
) -> list[str]:
    """Write the maps of build folders for the job's terminal, and return any warnings.

    More fields than one stick takes go into numbered subfolders, one for each stick. No map
    takes a stem in `taken`.
    """
    warnings: list[str] = []
    systems: set[str] = set()

    def deliveries(first: int) -> Iterator[Delivery]:
        for done, folder in enumerate(folders[first : first + FIELDS_PER_STICK], first + 1):
            taskmap = read_map(folder).taskmap
            systems.add(taskmap.units)
            yield prepare_delivery(taskmap, job)
            progress("Writing the stick", done, len(folders))

    firsts = range(0, len(folders), FIELDS_PER_STICK)
    for number, first in enumerate(firsts, 1):
        place = root if len(firsts) == 1 else root / str(number)
        warnings += lay_out_stick(deliveries(first), place, taken=taken).warnings
    if len(systems) > 1:
        warnings.append(
            "Some fields are in metric and some in US units. Each map on the stick is in its "
            "field's own, as its cab note says."
        )
    if len(firsts) > 1:
        warnings.append(
            f"A stick takes {FIELDS_PER_STICK} fields, so there are {len(firsts)} sticks, each in "
            "its own numbered folder."
        )
    return warnings

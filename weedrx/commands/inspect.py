"""`weedrx inspect`."""

from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.base.errors import InputError, errors_in
from prescription.base.messages import as_warnings
from prescription.base.options import LonLat, Options, Sections, option
from prescription.base.units import LENGTH, SPEED, UnitSystem
from prescription.taskmap import MapOptions, MapReading, Sprayer
from weedrx.flags import Force, Json, with_options
from weedrx.printing import print_json, warn


class Questions(Options):
    """What to ask of a map."""

    title = "Questions"

    at: LonLat | None = option(None, "Give the rate at this place.", metavar="LON,LAT")
    terminal: str | None = option(
        None, "Say what this display would object to.", metavar="NAME", file_suffixes=(".toml",)
    )
    draw: Path | None = option(None, "Draw the map as a PNG picture.", metavar="FILE.png")
    units: UnitSystem | None = option(
        None, "Units on screen, if not the build's own or metric. JSON is metric.", metavar="SYSTEM"
    )
    boom: float | None = option(
        None, "Say how a boom this wide can follow the map.", metavar="M", measure=LENGTH, gt=0
    )
    sections: Sections | None = option(None, "That boom's sections.", metavar="N|W1,W2,...")
    speed: float | None = option(None, "Its speed.", metavar="KM_H", measure=SPEED, ge=1, le=50)
    settle: float | None = option(None, "Its seconds to reach a rate.", metavar="S", gt=0, le=120)

    def machine(self, own: Sprayer | None) -> Sprayer | None:
        """The boom that the flags describe, over the map's own; None if they describe none."""
        if not (self.boom or self.sections is not None or self.speed or self.settle):
            return None
        sprayer = own or Sprayer.of()
        if self.boom or self.sections is not None:
            boom_m = self.boom or (sprayer.boom_m if isinstance(self.sections, int) else None)
            sections_m = Sprayer.of(boom_m=boom_m, sections=self.sections).sections_m
            sprayer = replace(sprayer, sections_m=sections_m)
        speed_m_s = self.speed / 3.6 if self.speed else sprayer.speed_m_s
        return replace(sprayer, speed_m_s=speed_m_s, settle_s=self.settle or sprayer.settle_s)


@with_options("map_flags", MapOptions)
@with_options("flags", Questions)
def command(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="MAP",
            help="A build folder, a TASKDATA folder or zip, or a vector or raster file.",
        ),
    ],
    flags: dict[str, Any],
    map_flags: dict[str, Any],
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Say what a map holds: its tasks, unit, rates, area and logs, and anything wrong with it.

    Example: weedrx inspect demo/build --terminal case-pro-700 --draw map.png
    """
    from prescription.base.output import check_file
    from prescription.taskmap import read_map
    from prescription.taskmap.formats.isoxml.reader import NoMapError
    from prescription.taskmap.inspection import describe_work
    from weedrx.views.taskmap import show_map

    asked = Questions.parse(flags)
    if asked.draw and asked.draw.suffix.lower() != ".png":
        raise InputError(
            "{--draw} writes a PNG picture. Name it {stem}.png.", "draw", stem=asked.draw.stem
        )
    if asked.draw:
        check_file(asked.draw, force=force)
    try:
        with errors_in(asked.unit_system):
            reading = read_map(path, MapOptions.parse(map_flags), first_will_do=True)
    except NoMapError as error:
        if not error.task.logs or flags.keys() - {"units"}:
            raise
        units, figures = asked.unit_system, describe_work(path, error.task)
    else:
        units = asked.units or reading.taskmap.units
        figures = _answers(path, reading, asked, units, force=force)
    figures["warnings"] = as_warnings(figures["warnings"], units)
    warn(figures["warnings"])
    if as_json:
        print_json(figures)
    else:
        show_map(figures, units)


def _answers(
    path: Path, reading: MapReading, asked: Questions, units: UnitSystem, *, force: bool
) -> dict[str, Any]:
    from prescription.base.output import staged_file
    from prescription.taskmap import inspection
    from prescription.taskmap.terminals.profiles import Terminal

    figures, taskmap = inspection.describe(reading), reading.taskmap
    warnings = figures["warnings"]
    if reading.chosen and reading.chosen.logs:
        figures["logs"], said = inspection.describe_logs(path, reading.chosen.id)
        warnings += [text for text in said if text not in warnings]
    if asked.at:
        here = inspection.rate_at(reading, *asked.at)
        figures |= {**here, "warnings": (warnings := warnings + here["warnings"])}
    if sprayer := asked.machine(taskmap.sprayer):
        from prescription.taskmap.terminals.checks import boom_coverage

        coverage = boom_coverage(taskmap, sprayer)
        figures["boom_coverage"] = asdict(coverage)
        warnings += coverage.warnings(units)
        reading = replace(reading, taskmap=replace(taskmap, sprayer=sprayer))
    if asked.terminal:
        from prescription.taskmap.terminals.checks import compatibility_problems

        terminal = Terminal.named(asked.terminal)
        figures["terminal"] = {
            "name": asked.terminal,
            "label": terminal.label,
            "trust": terminal.trust,
        }
        figures["objections"] = compatibility_problems(reading, terminal, units)
    if asked.draw:
        from weedrx.views.map_picture import map_picture

        with staged_file(asked.draw, force=force) as file:
            file.write_bytes(map_picture(taskmap, units))
        figures["picture"] = str(asked.draw)
    return figures

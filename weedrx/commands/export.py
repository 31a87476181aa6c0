"""`weedrx export`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from prescription.base.errors import InputError, errors_in
from prescription.base.field import M2_PER_HA
from prescription.base.formatting import Formatter
from prescription.base.messages import Message, as_warnings
from prescription.base.options import option, setting_of
from prescription.base.units import UnitSystem
from prescription.files.options import FieldOptions
from prescription.taskmap import MapOptions
from prescription.taskmap.options import ExportOptions, FileFormat
from weedrx.flags import Force, Json, OutFolder, with_options
from weedrx.printing import note, print_json, say, warn

if TYPE_CHECKING:
    from prescription.taskmap import Delivery

_NOTABLE_SHARE = 0.005


class Conversion(ExportOptions, FieldOptions):
    """Everything that says what to write."""

    title = "Output"

    format: FileFormat | None = option(
        None, "What to write. With {--terminal}, the default is its best.", metavar="FORMAT"
    )
    units: UnitSystem | None = option(
        None,
        "With us, rates are written in gal/ac and bare lengths are feet. Without it, a build's "
        "rates keep the units of that build, and all else is metric.",
        metavar="SYSTEM",
    )
    zip: bool = option(False, "Pack the files into one zip, for a portal or an e-mail.")
    boundary: Path | None = option(
        None, "A boundary for the map: its zeros then cover the whole field.", metavar="FILE"
    )


@with_options("map_flags", MapOptions)
@with_options("flags", Conversion)
def command(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="MAP", help="Any map that 'inspect' reads. Several share one USB drive."
        ),
    ],
    out: OutFolder,
    flags: dict[str, Any],
    map_flags: dict[str, Any],
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Convert a map, or put it on a USB drive as a display wants it.

    Tasks and logs that are already in DIR always stay.

    Example: weedrx export demo/build --terminal john-deere --out /media/stick
    """
    from prescription.base.output import check_folder, holds_files, sparing
    from prescription.taskmap import prepare_delivery, read_map
    from prescription.taskmap.terminals.delivery import for_each_terminal
    from prescription.taskmap.terminals.stick import lay_out_stick

    options, map_options = Conversion.parse(flags), MapOptions.parse(map_flags)
    if not options.format and not options.terminal:
        raise InputError(
            "Give {--format} ({choices}) or {--terminal}.",
            "format",
            choices=", ".join(setting_of(Conversion, "format").choices),
        )
    check_folder(out, force=True)
    deliveries, warnings, amounts = [], [], []
    for path in paths:
        with errors_in(options.unit_system):
            reading = read_map(path, map_options)
            taskmap, said = reading.taskmap, reading.warnings
            if flags.keys() & FieldOptions.model_fields:
                from prescription.taskmap.editing import with_field

                taskmap, more = with_field(taskmap, options)
                said += more
        said = as_warnings(said, options.units or taskmap.units)
        deliveries.append(
            prepare_delivery(taskmap, options, options.units, file_format=options.format)
        )
        if taskmap is reading.taskmap:
            amounts += _other_amounts(path, deliveries[-1])
        prefix = f"{path}: " if len(paths) > 1 else ""
        warnings += [prefix + text for text in (*said, *deliveries[-1].warnings)]
    # A stick is expected to hold other files; there, only a clash needs --force.
    refusal = None if options.terminal else holds_files(out)
    with sparing(place for path in paths for place in _read_from(path)):
        written = lay_out_stick(deliveries, out, force=force, zipped=options.zip, refusal=refusal)
    each = [one for delivery in deliveries for one in for_each_terminal(delivery)]
    warnings += written.warnings
    note(dict.fromkeys(text for delivery in deliveries for text in delivery.notes))
    warn(warnings)
    note(amounts)
    if as_json:
        maps = [delivery.summary() for delivery in each]
        files = [str(file) for file in written.files]
        print_json({"maps": maps, "files": files, "warnings": warnings})
    else:
        for file in written.files:
            say(f"Wrote {file}")
        for delivery in each:
            say(_rates_written(delivery, name_terminal=len(options.terminals) > 1))
        say("If that is a USB drive, eject it before you pull it out.")


def _read_from(path: Path) -> list[Path]:
    """What holds the map at `path`. A build folder has room for other output beside that."""
    if (path / "map.gpkg").is_file():
        return [path / name for name in ("map.gpkg", "TASKDATA", "shapefile")]
    return [path]


def _other_amounts(path: Path, delivery: Delivery) -> list[Message]:
    """Say why an export takes more or less than the report of its build folder says."""
    from prescription.taskmap.terminals.delivery import for_each_terminal, rendering_of

    try:
        summary = json.loads((path / "summary.json").read_bytes())
        built_l = float(summary["product_l" if summary["metered"] == "product" else "tank_mix_l"])
    except (OSError, ValueError, KeyError, TypeError):
        return []
    messages = []
    for rendering in map(rendering_of, for_each_terminal(delivery)):
        total_l = float(rendering.exported.rates @ rendering.areas_m2) / M2_PER_HA
        if abs(total_l - built_l) <= _NOTABLE_SHARE * built_l:
            continue
        target, say = rendering.target, Formatter(rendering.target.units, "")
        why = "Files differ in how closely they follow the map's edges and rates"
        if target.gridded and rendering.taskmap.margin_m is not None:
            why = "Each cell that touches a spot is sprayed whole, and this grid has other cells"
        messages.append(
            Message(
                "{name}{display} takes {total} of {what}, and the build's report says {built}. "
                "{why}. Mix for the file that you spray from.",
                name=rendering.taskmap.name,
                display=f" for {target.terminal.label}" if target.terminal else " as exported",
                total=say.volume(total_l),
                what=summary["metered"],
                built=say.volume(built_l),
                why=why,
            )
        )
    return messages


def _rates_written(delivery: Delivery, *, name_terminal: bool) -> str:
    """A shapefile cannot tell a terminal its unit, so whoever writes one must see it."""
    from prescription.taskmap.rates import UNITS, shown_unit

    unit, rates = UNITS[delivery.summary()["file_unit"]], delivery.exported.rates
    name = delivery.taskmap.name
    name += f" for {delivery.summary()['terminal']}" if name_terminal else ""
    if (shown := shown_unit(delivery.taskmap, delivery.taskmap.units)) != unit and (
        delivery.summary()["format"] == "isoxml"
    ):
        return (
            f"{name}: rates go up to {shown.show(rates.max())}. ISO-XML stores them in metric "
            "units, and the display converts them."
        )
    return f"{name}: rates are in {unit.label}, up to {unit.show(rates.max())}."

"""`weedrx presets`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.agronomy.options import SavedProductOptions
from weedrx.flags import Force, Json, with_options
from weedrx.printing import print_json, print_table, say

_KINDS = ("crop", "weed", "herbicide")


@with_options("given", SavedProductOptions, without=["tank_size"])
def command(
    given: dict[str, Any],
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="Print this preset's file, to copy and edit."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="Save the product below, to use in any build."),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """List the crops, weeds and herbicides, print one, or save a product of your own.

    Example: weedrx presets black-grass
    """
    from prescription.agronomy.names import preset_called
    from prescription.base.errors import InputError
    from prescription.base.messages import suggest
    from prescription.base.presets import preset_names, preset_path, read_preset

    if out or given:
        _save(SavedProductOptions.parse(given), out, force=force, as_json=as_json)
        return
    if name is None:
        _list(as_json=as_json)
        return
    kinds = {key: kind for kind in _KINDS for key in preset_names(kind)}
    key = preset_called("crop", name) or preset_called("weed", name) or name.strip().lower()
    if key not in kinds:
        raise InputError(f"There is no preset called {name!r}. {suggest(name, kinds)}")
    if as_json:
        print_json(read_preset(kinds[key], key))
    else:
        say(preset_path(kinds[key], key).read_text(encoding="utf-8").rstrip())


def _list(*, as_json: bool) -> None:
    from prescription.base.presets import preset_names, read_preset

    if as_json:
        print_json({f"{kind}s": preset_names(kind) for kind in _KINDS})
        return
    crops, weeds, herbicides = (
        {key: read_preset(kind, key) for key in preset_names(kind)} for kind in _KINDS
    )
    rows = [[key, it["eppo"], ", ".join(it.get("synonyms", ()))] for key, it in crops.items()]
    print_table(["Crop", "EPPO", "Also called"], rows, left=3)
    say()
    rows = [
        [key, weed["eppo"], crop, loss["region"], _first_loss(loss)]
        for key, weed in weeds.items()
        for crop, loss in weed["loss"].items()
    ]
    print_table(["Weed", "EPPO", "In", "Figure from", "Loss at 1/m²"], rows, left=4)
    say(
        "Losses may be off by a factor of 3. `weedrx presets NAME` gives sources and other names.\n"
    )
    rows = [[key, ", ".join(it["crops"])] for key, it in herbicides.items()]
    print_table(["Example herbicide", "In"], rows, left=2)
    say("Give your own product as its label states it, with --product-name and --product-rate.")


def _first_loss(loss: dict[str, Any]) -> str:
    if loss.get("crop_per_plant"):
        return "by crop density"
    initial_pct = loss["initial_pct"]
    return f"{initial_pct / (1 + initial_pct / loss.get('ceiling_pct', 100)):.2g}%"


def _save(options: SavedProductOptions, path: Path | None, *, force: bool, as_json: bool) -> None:
    from prescription.agronomy.tank import product_text
    from prescription.base.errors import InputError
    from prescription.base.output import staged_file

    if path is None or path.suffix.lower() != ".toml":
        raise InputError("Name the product's file with {--out FILE.toml}.", "out")
    text = product_text(options)
    with staged_file(path, force=force) as staged:
        staged.write_text(text, encoding="utf-8", newline="\n")
    if as_json:
        print_json({"product": str(path)})
    else:
        say(f"Saved {path}. To use it, give a build --product-name and the name of this file.")

"""Write the note that goes with a map into the cab, and recognise those on a stick."""

from __future__ import annotations

import hashlib
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import shapely

from prescription.base.field import M2_PER_HA, Field
from prescription.base.formatting import Formatter
from prescription.base.output.names import file_stem, xml_text
from prescription.base.units import AREA, FLUID_OUNCE_L, LENGTH, VOLUME, VOLUME_RATE, UnitSystem
from prescription.taskmap.model import TaskMap
from prescription.taskmap.rates import Unit, shown_unit, unit_for
from prescription.taskmap.recipe import Ingredient, Recipe, tank_loads
from prescription.taskmap.terminals.delivery import Delivery, rendering_of
from prescription.taskmap.terminals.profiles import Terminal
from prescription.taskmap.terminals.rendering import Rendering

_WIDTH = 78
_CENTRE = re.compile(r"^Centre: latitude (-?\d+\.\d+), longitude (-?\d+\.\d+)", re.MULTILINE)
_NAME = re.compile(r"(?i)cab-note-([a-z0-9_]+)(-\w+)?\.txt")
_MOST_BYTES = 100_000
_EXAMPLE = "Example only: do not spray from this map or this note."
_NO_TERMINAL = "TERMINAL"


@dataclass(frozen=True)
class StoredNote:
    """A cab note, and the stem of its map's name in upper case."""

    path: Path
    stem: str
    text: str

    def describes(self, shapefile: str | None) -> bool:
        """Whether it is the note of the file at this place; for None, of an ISO-XML task."""
        wanted = f":{shapefile}," if shapefile else "-ISO-XML:"
        return "".join(wanted.upper().split()) in "".join(self.text.upper().split())

    def is_for_other_field(self, field: Field) -> bool:
        """Whether it was written for a field that lies elsewhere."""
        centre = _CENTRE.search(self.text)
        extent = field.frame.shapes_from_local(field.boundary).envelope
        return centre is not None and not extent.intersects(
            shapely.Point(float(centre[2]), float(centre[1]))
        )

    def is_for_other_product(self, taskmap: TaskMap) -> bool:
        """Whether it was written for a map of another product."""
        return _product_line(taskmap) not in self.text.splitlines()

    def is_outdated_by(self, taskmap: TaskMap) -> bool:
        """Whether it is for the same job, and may have another tank mix or keep-out ground."""
        is_namesake = self.stem == file_stem(taskmap.name).upper()
        return (
            (is_namesake or not self.is_for_other_product(taskmap))
            and not self.is_for_other_field(taskmap.field)
            and _code_line(taskmap) not in self.text.splitlines()
        )

    @property
    def place(self) -> str:
        """Where its map is, in words."""
        found = re.search(
            r"- (?:Shapefile|Rates|Boundary): (.*?), with|start (the task '.*?')\.",
            " ".join(self.text.split()),
        )
        return (found[1] or found[2]) if found else self.stem

    def is_for_other_terminal(self, terminal: Terminal | None) -> bool:
        """Whether it names a terminal, and not this one. Its last heading is the terminal's."""
        heading = [line for line in self.text.splitlines() if line[:1] not in ("", " ", "-")][-1]
        return terminal is not None and heading not in (_NO_TERMINAL, terminal.label.upper())


def cab_note(delivery: Delivery, places: dict[str, str], task: str) -> bytes:
    """A text file on what to load, what to set and what to put in the tank.

    `places` says where the file of each format is. `task` is the map's name in ISO-XML.
    """
    rendering = rendering_of(delivery)
    taskmap, target = rendering.exported, rendering.target
    unit, terminal = shown_unit(taskmap, target.units), target.terminal
    recipe = delivery.taskmap.recipe
    sections = {
        "Before you spray": [it for it in (recipe.advice, *recipe.cautions) if it]
        if recipe
        else [],
        "Load": _loading(rendering, places, unit, task),
        "Set": _settings(rendering, places, unit),
        "Tank": [*_tank(rendering, unit), *_other_file(delivery, places)],
        "Edges": _edges(rendering) if "isoxml" in places else [],
        terminal.label if terminal else "Terminal": _terminal(terminal, places),
    }
    area = AREA.show(taskmap.field.area_ha, target.units, ",.2f")
    middle = taskmap.field.frame.shapes_from_local(taskmap.field.boundary.centroid)
    lines = [
        f"Cab note: {xml_text(taskmap.name)}",
        f"Field: {xml_text(taskmap.field.name)}, {area}",
        f"Centre: latitude {middle.y:.5f}, longitude {middle.x:.5f}",
        _product_line(taskmap),
        _code_line(delivery.taskmap),
    ]
    if recipe and recipe.crop:
        lines.append(f"Crop: {_one_line(recipe.crop)}")
    if recipe and recipe.example_only:
        lines[:0] = [_EXAMPLE, *_bullet(recipe.example_only), ""]
    for title, items in sections.items():
        lines += ["", title.upper()] if items else []
        lines += [line for item in items for line in _bullet(item)]
    return "".join(f"{line}\r\n" for line in lines).encode()


def notes_on(root: Path) -> list[StoredNote]:
    """The cab notes at the top of a stick."""
    notes = []
    for path in sorted(root.iterdir()) if root.is_dir() else []:
        if (name := _NAME.fullmatch(path.name)) and path.is_file():
            with path.open("rb") as file:
                text = file.read(_MOST_BYTES).decode("utf-8-sig", "replace")
            if text.startswith(("Cab note:", _EXAMPLE)):
                notes.append(StoredNote(path, name[1].upper(), text))
    return notes


def _one_line(text: str) -> str:
    return " ".join(xml_text(text).split())


def _bullet(text: str) -> list[str]:
    return textwrap.wrap(
        _one_line(text), _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
    )


def _product_line(taskmap: TaskMap) -> str:
    return f"Product: {_one_line(taskmap.product) or 'not named'}"


def _code_line(taskmap: TaskMap) -> str:
    """A line that two notes share if their maps have the same tank mix and keep-out ground."""
    recipe, ground = taskmap.recipe, taskmap.field.sprayable
    mix = recipe and (
        recipe.herbicide,
        f"{recipe.product_l_ha:g}",
        f"{recipe.carrier_l_ha:g}",
        *(f"{item.rate:g} {item.unit}" for item in recipe.products),
    )
    shape = [round(it, 1) + 0.0 for it in (ground.area, ground.length, *ground.centroid.bounds)]
    code = hashlib.sha256(repr((mix, taskmap.metered, shape)).encode()).hexdigest()[:6].upper()
    return f"Code of the tank mix and keep-out ground: {code}"


def _loading(rendering: Rendering, places: dict[str, str], unit: Unit, task: str) -> list[str]:
    items = []
    if place := places.get("isoxml"):
        items.append(
            f"ISO-XML: {place} must be at the top of the USB drive, and not zipped. Import it, and "
            f"start the task '{task}'. The file holds its own unit."
        )
    target = rendering.target
    if (target.spots_as_boundary or target.is_field_only) and (place := places.get(target.format)):
        what = "the spots" if target.spots_as_boundary else "the whole field"
        others = (
            "the files of the same name" if target.format == "shapefile" else "any numbered files"
        )
        items.append(
            f"Boundary: {place}, with {others}. It outlines {what} and holds no rates. Load it as "
            f"a field boundary, not as a prescription, and set a steady "
            f"{unit.show(rendering.exported.rates.max())}."
        )
    elif place := places.get("geotiff"):
        items.append(
            f"Rates: {place}, with its .tfw file and the field's boundary of the same name. They "
            f"are in {unit.label}."
        )
    elif place := places.get("shapefile"):
        items.append(
            f"Shapefile: {place}, with the files of the same name. Pick the column "
            f"{rendering.target.columns.rate} and the unit {unit.label}, with no scale factor."
        )
    return items


def _settings(rendering: Rendering, places: dict[str, str], unit: Unit) -> list[str]:
    taskmap, units = rendering.exported, rendering.target.units
    if rendering.swath_m:
        return [f"The map is sized for a swath of {LENGTH.show(rendering.swath_m, units)}."]
    if rendering.target.is_field_only:
        return []
    lost = unit.show(rendering.position_lost_rate if "isoxml" in places else 0)
    items = [
        "A rate of 0 must shut the sections: turn section control on, and set the product's "
        "minimum rate to 0.",
        f"Rate outside the map or field: 0. Rate with no position: {lost}.",
    ]
    if rendering.target.spots_as_boundary:
        items = ["Spray must stop outside the boundary: turn section control on, with no headland."]
    if sprayer := taskmap.sprayer:
        items.append(
            f"The map is sized for a boom of {LENGTH.show(sprayer.boom_m, units)} in "
            f"{len(sprayer.sections_m)} sections ({sprayer.kind})."
        )
    if passes := taskmap.passes:
        lon, lat = taskmap.field.frame.from_local(passes.x_m, passes.y_m)
        way = f"run at {passes.heading_deg % 360:.1f} degrees from true north"
        items.append(
            f"Passes {'are curved' if passes.curve else way}, one of them "
            f"through latitude {lat:.7f}, longitude {lon:.7f}."
        )
        if (line := passes.line_among(taskmap.field.guidance)) and line.name:
            items.append(f"Steer by the field's own {line.kind} '{xml_text(line.name)}'.")
    return items


def _edges(rendering: Rendering) -> list[str]:
    """What the operator will see the ISO-XML grid do along the boundary."""
    target = rendering.target
    if target.kind == "polygons":
        return []
    strip, overhang = rendering.strip, rendering.overhang
    messages = [overhang.message()] if overhang.distance_m else []
    messages += [strip.message()] if strip.is_notable else []
    return [message.replaced(units=target.units) for message in messages]


def _tank(rendering: Rendering, unit: Unit) -> list[str]:
    taskmap, units = rendering.exported, rendering.target.units
    areas_ha = rendering.areas_m2 / M2_PER_HA
    sprayed = (taskmap.rates > 0) & (areas_ha > 0)
    if not sprayed.any():
        return ["Every rate is 0: this map applies nothing."]
    rates, total = taskmap.rates[sprayed], float(taskmap.rates @ areas_ha)
    of_what = {"tank mix": " of TANK MIX", "product": " of UNDILUTED PRODUCT", "unknown": ""}
    span = unit.span(rates.min(), rates.max())
    sprayed_ha = min(float(areas_ha[sprayed].sum()), taskmap.field.sprayable.area / M2_PER_HA)
    items = [
        f"Rates are {span}{of_what[taskmap.metered]}, on {AREA.show(sprayed_ha, units, ',.2f')}."
    ]
    if taskmap.rate_unit != "l/ha":
        return [*items, "This map is not in litres: it is not for a sprayer."]
    items.append(
        f"The map takes {_volume(total, units)}, before overlaps and what stays in the lines."
    )
    if rendering.target.terminal:
        items[-1] += " That is for this display's file. If a report differs, go by this note."
    if (recipe := taskmap.recipe) is None:
        if taskmap.margin_m is not None and taskmap.label_rate and taskmap.metered == "tank mix":
            label = unit.show(taskmap.label_rate)
            return [
                *items,
                f"No product was named. Mix yours so that {label} gives its label rate.",
            ]
        return [*items, "The map does not say what goes in the tank. Ask whoever made it."]
    if taskmap.metered == "product":
        mix_l = float(areas_ha[sprayed].sum()) * recipe.carrier_l_ha
        in_tank = recipe.ingredients[1:]
        items += _injecting(recipe, mix_l, units)
    else:
        mix_l, in_tank = total, recipe.ingredients
        items += _mixing(recipe, rates.max(), total, units)
    items += _loads(recipe, in_tank, mix_l, units)
    if taskmap.label_rate and rates.min() < 0.999 * taskmap.label_rate:
        items.append(
            f"Doses go down to {rates.min() / taskmap.label_rate:.0%} of the label's. Check that "
            "your label and your law allow that."
        )
    return [*items, "Check the product's strength against its label, which overrules this note."]


def _injecting(recipe: Recipe, water_l: float, units: UnitSystem) -> list[str]:
    if not recipe.ingredients:
        return []
    injected, *others = recipe.ingredients
    carrier = VOLUME_RATE.show(recipe.carrier_l_ha, units)
    return [
        f"Inject {_called(recipe, injected)} into a steady {carrier} of water, "
        f"{_volume(water_l, units)} in all. The label dose is {_label_dose(injected, units)}.",
        *(_strength(recipe, item, water_l, units) for item in others),
    ]


def _mixing(recipe: Recipe, highest_l_ha: float, total_l: float, units: UnitSystem) -> list[str]:
    if not recipe.ingredients:
        lack = "The product's rate was not given" if recipe.herbicide else "No product was named"
        return [
            f"{lack}. Mix yours so that "
            f"{VOLUME_RATE.show(recipe.carrier_l_ha, units)} of tank mix gives its label rate: "
            f"that takes enough for {AREA.show(total_l / recipe.carrier_l_ha, units, ',.2f')}."
        ]
    items = []
    for item in recipe.ingredients:
        text = _strength(recipe, item, total_l, units)
        if item.is_by_area and not item.stated:
            dose = unit_for("kg/ha" if item.is_dry else "l/ha", "product", units).show
            highest = item.amount_in(highest_l_ha, recipe.carrier_l_ha)
            text += f" The map's highest rate then gives {dose(highest)} of product."
        elif item.is_by_area and highest_l_ha < 0.999 * recipe.carrier_l_ha:
            text += (
                f" The map's highest rate gives {highest_l_ha / recipe.carrier_l_ha:.0%} of label."
            )
        items.append(f"{text} The label dose is {_label_dose(item, units)}.")
    return items + ["Add the products in the order that their labels give."] * (len(items) > 1)


def _strength(recipe: Recipe, item: Ingredient, total_l: float, units: UnitSystem) -> str:
    batch_l = 100 * VOLUME.sizes[VOLUME.unit(units)]
    return (
        f"Mix {_amount(recipe, item, batch_l, units)} of {_called(recipe, item)} in each 100 "
        f"{VOLUME.unit(units)} of tank mix: {_amount(recipe, item, total_l, units)} in all."
    )


def _loads(
    recipe: Recipe, in_tank: Sequence[Ingredient], total_l: float, units: UnitSystem
) -> list[str]:
    """The mix for the full loads, and for the part load that finishes the field."""
    if not recipe.tank_l:
        return []
    items = []
    for load in tank_loads(total_l, recipe.tank_l):
        if (mix_l := load.mix_l) == recipe.tank_l:
            title = f"{load.title}{',' * (load.last == 1)} a full tank of"
        else:
            title = f"{load.title}, the last, of" if load.first > 1 else "One load of"
        parts = [f"{_amount(recipe, item, mix_l, units)} of {item.name}" for item in in_tank]
        if not recipe.ingredients:
            parts = [f"product for {AREA.show(mix_l / recipe.carrier_l_ha, units, ',.2f')}"]
        contents = f"{', '.join(parts)}, and the rest water" if parts else "water"
        items.append(f"{title} {_volume(mix_l, units)}: {contents}.")
    return items


def _called(recipe: Recipe, item: Ingredient) -> str:
    """A preset is named for its active ingredient, and what is measured is the product."""
    return item.name if recipe.products else f"{item.name} product"


def _label_dose(item: Ingredient, units: UnitSystem) -> str:
    if item.is_by_area and not item.stated:
        return unit_for("kg/ha" if item.is_dry else "l/ha", "product", units).show(item.rate)
    # The litre is a capital, as in the rest of the note: in print, a small l looks like a 1.
    return re.sub(r"(?<![A-Za-z])l\b", "L", item.stated or f"{item.rate:.3g} {item.unit}")


def _amount(recipe: Recipe, item: Ingredient, mix_l: float, units: UnitSystem) -> str:
    amount = item.amount_in(mix_l, recipe.carrier_l_ha)
    return Formatter(units, "").mass(amount) if item.is_dry else _volume(amount, units)


def _other_file(delivery: Delivery, places: dict[str, str]) -> list[str]:
    """A grid gives up the cells that touch keep-out ground, so polygons can take more."""
    target = rendering_of(delivery).target
    if not (target.gridded and "shapefile" in places and delivery.taskmap.rate_unit == "l/ha"):
        return []
    if (polygons_l := delivery.polygon_total) <= 1.01 * delivery.grid_total:
        return []
    return [
        "These amounts are for the ISO-XML grid. The shapefile follows edges more closely, and "
        f"takes {_volume(polygons_l, target.units)}."
    ]


def _volume(litres: float, units: UnitSystem) -> str:
    if units == "us" and litres < 256 * FLUID_OUNCE_L:
        return f"{litres / FLUID_OUNCE_L:.1f} fl oz"
    amount = VOLUME.convert(litres, units)
    return VOLUME.show(litres, units, ",.0f" if amount >= 100 else ".3g")


def _terminal(terminal: Terminal | None, places: dict[str, str]) -> list[str]:
    check = "Before you spray, check on the screen that the map is on the field, at these rates."
    if terminal is None:
        return ["These files have not been tried on a physical display.", check]
    items = list(terminal.steps)
    if terminal.other_folders and "shapefile" in places:
        folders = ", ".join(
            folder or "the top of the USB drive" for folder in terminal.other_folders
        )
        items.append(f"If the map is not found, move its files to: {folders}.")
    return [*items, terminal.trust, check]

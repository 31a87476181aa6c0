"""A job's newest map: its layers, its legend and its main figures, in the user's units."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from prescription.base.drawing import UNSPRAYED
from prescription.base.formatting import Formatter
from prescription.base.units import UnitSystem
from prescription.pipeline.conversion import AnyJob
from prescription.taskmap import TaskMap, read_map
from prescription.taskmap.inspection import RateClass, rate_classes
from prescription.taskmap.rates import Unit
from weedrx.web import pictures
from weedrx.web.layers import FoundLayer, PictureLayer, RateLayer, View, WeedLayer
from weedrx.web.workspace import JobFolder

_HAIR_DEG = 1e-7


class Row(BaseModel):
    """A line of a legend, a table or a note on a place."""

    label: str
    value: str
    detail: str = ""
    colour: str | None = None


@dataclass(frozen=True, eq=False)
class Written:
    """What a build left in its folder. An opened map has no layers of weeds."""

    taskmap: TaskMap
    summary: dict[str, Any]
    weeds: dict[str, WeedLayer]
    found: FoundLayer | None


def written_in(folder: JobFolder, system: UnitSystem) -> Written:
    """The last build of a job that has one."""
    return _written(folder.path, system, (folder.path / "summary.json").stat().st_mtime_ns)


@lru_cache(maxsize=2)
def _written(folder: Path, system: UnitSystem, modified_ns: int) -> Written:
    colours = {"density": pictures.WEED_COLOURS, "uncertainty": pictures.DOUBT_COLOURS}
    weeds = {
        name: WeedLayer(folder / f"{name}.tif", system=system, colours=own)
        for name, own in colours.items()
        if (folder / f"{name}.tif").is_file()
    }
    found = FoundLayer(folder / "weeds.tif") if (folder / "weeds.tif").is_file() else None
    summary = json.loads((folder / "summary.json").read_bytes())
    return Written(read_map(folder).taskmap, summary, weeds, found)


@lru_cache(maxsize=2)
def _picture(path: Path, shift_m: tuple[float, float], crs: str | None) -> PictureLayer:
    return PictureLayer(path, shift_m, crs)


@dataclass(frozen=True, eq=False)
class Result:
    """What there is to show of a job. `drawn` is a map that is newer than the folder's."""

    folder: JobFolder
    job: AnyJob
    drawn: TaskMap | None

    @cached_property
    def written(self) -> Written | None:
        """The last build, unless the job has lost its weeds since."""
        is_wanted = self.folder.is_built and (self.job.survey or self.job.map)
        return written_in(self.folder, self.job.units) if is_wanted else None

    @cached_property
    def picture(self) -> PictureLayer | None:
        """The orthomosaic, moved as the weeds that were found in it were."""
        if (path := self.folder.picture(self.job)) is None:
            return None
        shift_m = self.job.shift or (0.0, 0.0)
        if self.job.known_point and self.written:
            found = self.written.summary["density"].get("weeds", {}).get("detection") or {}
            shift_m = tuple(found.get("shift_m", shift_m))
        return _picture(path, shift_m, self.job.crs)

    @cached_property
    def rates(self) -> RateLayer | None:
        """The newest map. Over a picture, ground that gets nothing is left clear."""
        taskmap = self.drawn or (self.written and self.written.taskmap)
        if not (taskmap and (self.job.survey or self.job.map)):
            return None
        return RateLayer(taskmap, self.job.units, None if self.picture else UNSPRAYED)

    @property
    def _say(self) -> Formatter:
        return Formatter(self.job.units, self.job.currency)

    def legend(self, rates: RateLayer) -> list[Row]:
        """The rates, highest first, with their areas."""
        return [
            Row(
                label=_span(it, rates.unit),
                value=self._say.area(it.area_ha),
                colour=rates.scale.colour(it.mean / rates.unit.size) if it.highest else rates.zero,
            )
            for it in reversed(_classes(rates.taskmap))
        ]

    def figures(self, taskmap: TaskMap) -> list[Row]:
        """Area, tank and saving. Once the files are written, they are those of the report."""
        classes, say, recipe = _classes(taskmap), self._say, taskmap.recipe
        whole_ha = sum(it.area_ha for it in classes) or 1.0
        sprayed_ha = sum(it.area_ha for it in classes if it.highest)
        total = sum(it.area_ha * it.mean for it in classes)
        saved = taskmap.label_rate and 1 - total / taskmap.label_rate / whole_ha
        is_injected = taskmap.metered == "product"
        if self.written and not self.drawn and (plans := self.written.summary.get("plans")):
            sprayed_ha, whole_ha = plans["map"]["sprayed_ha"], plans["label"]["sprayed_ha"] or 1.0
            total = plans["map"]["product_l" if is_injected else "tank_mix_l"]
            saved = 1 - plans["map"]["mean_dose"]
        share = f"{sprayed_ha / whole_ha:.0%} of the field"
        rows = [Row(label="Sprayed", value=say.area(sprayed_ha), detail=share)]
        amount = {"l/ha": say.volume, "kg/ha": say.mass}.get(taskmap.rate_unit, "{:,.0f}".format)
        title = {"tank mix": "Tank mix", "product": "Product"}.get(taskmap.metered, "In all")
        rows.append(Row(label=title, value=amount(total)))
        if recipe and not is_injected and (products := recipe.amounts(total)):
            (first, needed), *_ = products
            rows.append(
                Row(label="Product", value=first.show(needed, say.system), detail=first.name)
            )
        if saved is not None:
            rows.append(Row(label="Saved", value=f"{max(saved, 0):.0%}", detail="of the full rate"))
        return rows

    def at(self, lon: float, lat: float) -> list[Row]:
        """The rate and the weeds at a place."""
        rows, spot = [], View((lon, lat, lon + _HAIR_DEG, lat + _HAIR_DEG), 1, 1)
        if rates := self.rates:
            taskmap = rates.taskmap
            place = taskmap.field.frame.to_local([lon], [lat])
            rate, label_rate = float(taskmap.rates_at(*place)[0]), taskmap.label_rate
            detail = f"{rate / label_rate:.0%} of the label rate" if rate and label_rate else ""
            if not taskmap.field.may_spray(*place)[0]:
                detail = "no-spray zone, or outside the field"
            value = rates.unit.show(rate) if rate else "No spray"
            rows.append(Row(label="Rate", value=value, detail=detail))
        weeds = self.written.weeds.get("density") if self.written else None
        if weeds and weeds.title != "class" and (amount := weeds.amounts(spot).item()) >= 0:
            value = f"{amount:,.{0 if amount >= 10 else 2}f} {weeds.title}"
            rows.append(Row(label="Weeds", value=value, detail="estimated"))
        return rows


def _span(rates: RateClass, unit: Unit) -> str:
    lowest, highest = unit.show(rates.lowest), unit.show(rates.highest)
    if lowest == highest:
        return highest if rates.highest else "No spray"
    return f"{lowest.removesuffix(unit.label)}to {highest}"


@lru_cache(maxsize=2)
def _classes(taskmap: TaskMap) -> list[RateClass]:
    return rate_classes(taskmap)

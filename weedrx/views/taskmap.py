"""What `weedrx inspect` prints for people."""

from __future__ import annotations

from prescription.base.units import AREA, LENGTH, POUND_KG, VOLUME, Measure, UnitSystem
from prescription.taskmap.inspection import Figures
from prescription.taskmap.rates import unit_for
from prescription.taskmap.terminals.checks import BoomCoverage
from weedrx.printing import print_table, say

_TOTALS = {
    "l": VOLUME,
    "kg": Measure("kg", "lb", {"kg": 1, "lb": POUND_KG}),
    "count": Measure("in number", "in number", {"in number": 1}),
}


def show_map(figures: Figures, units: UnitSystem) -> None:
    """Print the figures of a map, its tasks and logs, and the answers to any questions."""
    say(
        f"{figures['name']} ({' '.join(filter(None, (figures['format'], figures['task'])))})",
        "bold",
    )
    for title, text in _lines(figures, units) if "layout" in figures else ():
        say(f"  {title:<9}{text}")
    if len(figures["tasks"]) > 1:
        say()
        print_table(
            ["Task", "Name", "Field", "Map", "Products", "Logs"],
            map(_task, figures["tasks"]),
            left=5,
        )
    if logs := figures.get("logs"):
        say()
        print_table(
            ["Log", "Start", "Actual rate", "Records"], (_log(log, units) for log in logs), left=3
        )
    if terminal := figures.get("terminal"):
        objections = figures["objections"]
        say()
        say(f"{terminal['label']}: {'objections' if objections else 'no known objection'}", "bold")
        for objection in objections:
            say(f"  - {objection}")
        if objections:
            say(f"weedrx export MAP --terminal {terminal['name']} --out DIR fits the map to it.")
        say(terminal["trust"], "dim")


def _lines(figures: Figures, units: UnitSystem) -> list[tuple[str, str]]:
    unit = unit_for(figures["rate_unit"], figures["metered"], units)
    rates = unit.span(figures["min_rate"], figures["max_rate"])
    spread = f"; mean {unit.show(figures['mean_rate'])}; {figures['distinct_rates']:,} different"
    area, sprayed, clear = (
        AREA.show(figures[key], units, ",.2f")
        for key in ("area_ha", "sprayed_area_ha", "no_spray_ha")
    )
    names = ", ".join(filter(None, (figures["field"], figures["farm"], figures["customer"])))
    of_what = "" if figures["metered"] == "unknown" else f" of {figures['metered']}"
    total = _TOTALS[figures["total_unit"]].show(
        figures["total"], units, ",.0f" if figures["total"] >= 100 else ".3g"
    )
    lines = {
        "Field": "{}, at {:.5f},{:.5f}".format(names, *figures["centre"]),
        "Area": area
        + ("" if figures["has_boundary"] else " (the map's outline: it has no boundary)")
        + (f", of which {clear} is no-spray ground" if figures["no_spray_ha"] > 1e-4 else ""),
        "Product": figures["product"],
        "Rates": rates + of_what + (spread if figures["distinct_rates"] > 1 else ""),
        "Label": figures["label_rate"] and unit.show(figures["label_rate"]),
        "Applies": f"{total} on {sprayed}",
        "Layout": _layout(figures["layout"], units),
        "Boom": "boom_coverage" in figures
        and BoomCoverage(**figures["boom_coverage"]).areas(units),
        "Here": "rate" in figures
        and unit.show(figures["rate"]) + " (keep-out ground)" * figures["keep_out"],
        "Picture": figures.get("picture"),
    }
    return [(title, text) for title, text in lines.items() if text]


def _layout(layout: Figures, units: UnitSystem) -> str:
    count = (
        f"{layout['columns']:,} × {layout['rows']:,}"
        if "rows" in layout
        else f"{layout['count']:,}"
    )
    if "width_m" not in layout:
        return "1 zone" if layout["count"] == 1 else f"{count} zones"
    width, length = (LENGTH.show(layout[key], units) for key in ("width_m", "length_m"))
    return f"{count} {layout['kind']} of {width} × {length}"


def _task(task: Figures) -> list[str]:
    products = (f"{item['name']} ({item['rate_unit']})".strip() for item in task["products"])
    return [
        task["id"],
        task["name"],
        task["field"],
        task["kind"],
        ", ".join(products),
        str(task["logs"]),
    ]


def _log(log: Figures, units: UnitSystem) -> list[str]:
    rates = "none"
    if log["rate_unit"]:
        unit = unit_for(log["rate_unit"], "unknown", units)
        rates = unit.span(log["min_rate"], log["max_rate"])
    return [log["name"], (log["start"] or "")[:19].replace("T", " "), rates, f"{log['records']:,}"]

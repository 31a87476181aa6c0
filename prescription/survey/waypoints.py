"""Joining a sheet of counts to waypoints by their numbers."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from prescription.base.errors import InputError
from prescription.base.messages import counted, names, quoted
from prescription.files.layers import choose_layer, read_layers
from prescription.files.positions.columns import Positions
from prescription.files.tables import vocabulary
from prescription.files.tables.table import Table
from prescription.survey.columns import COUNT, IDENTIFIER, SPECIES, is_quadrat_area
from prescription.survey.options import SurveyOptions


def join_sheet(waypoints: Positions, path: Path, options: SurveyOptions) -> tuple[Positions, int]:
    """The sheet's rows, each at the position of its waypoint, and how many rows it has in all.

    "017" and "WP17" both match 17.
    """
    layers = read_layers(path, options, setting="join")
    sheet = choose_layer(layers, options.sheet, lambda layer: _identifiers(layer.table)).table
    remarks = waypoints.table.remarks
    remarks.absorb(sheet.remarks)
    sheet = replace(sheet, remarks=remarks)
    on, by, loose = _matching_columns(sheet, waypoints.table, options.join_on)
    wanted, offered = _keys(sheet, on, loose), _keys(waypoints.table, by, loose)
    index: dict[str, int] = {}
    needed = set(wanted) - {""}
    for at, key in enumerate(offered):
        first = index.setdefault(key, at)
        if key in needed and (waypoints.xy[first] != waypoints.xy[at]).any():
            raise InputError(
                "{where}: waypoint {key} occurs twice, in different places, so its count cannot be "
                "placed. Rename or remove one.",
                "join",
                where=waypoints.table.where(at),
                key=quoted(key),
            )
    index.pop("", None)
    matched = np.array([key in index for key in wanted])
    remarks.note(
        "Joined {source} to {waypoint_file} where {sheet_column} matches {waypoint_column}.",
        source=sheet.source,
        waypoint_file=waypoints.table.source,
        sheet_column=quoted(on),
        waypoint_column=quoted(by),
    )
    if not matched.all():
        remarks.warn(
            "{source}: skipped {which} that match no waypoint.",
            source=sheet.source,
            which=sheet.which(~matched),
        )
    if unused := sorted(set(index) - needed, key=index.__getitem__):
        remarks.warn(
            "{source} has no row for {waypoints}: {unused}.",
            source=sheet.source,
            waypoints=counted(len(unused), "waypoint"),
            unused=names(unused, 8),
        )
    xy = waypoints.xy[[index[key] for key in wanted if key in index]]
    cells = {name: column for name, column in sheet.cells.items() if name != on}
    table = replace(sheet, cells=cells).take(matched)
    return replace(waypoints, table=table, xy=xy, columns=()), len(sheet)


def _identifiers(table: Table) -> list[str]:
    return [
        name
        for name in table.names
        if vocabulary.mentions(name, IDENTIFIER)
        and not vocabulary.mentions(name, COUNT | SPECIES)
        and not is_quadrat_area(name)
        and not name.startswith("name ")
    ]


def _keys(table: Table, name: str, loose: bool) -> list[str]:
    """Identifiers without case and leading zeros and, if `loose`, without letters in front."""
    keys = (re.sub(r"[\s_#]|\.0+$", "", text.casefold()) for text in table.texts(name))
    return [re.sub(r"^\D*0*(?=\d)" if loose else r"(?<!\d)0+(?=\d)", "", key) for key in keys]


def _matching_columns(sheet: Table, waypoints: Table, on: str | None) -> tuple[str, str, bool]:
    own = [sheet.column(on, "join_on")] if on else _identifiers(sheet)
    theirs = [name] if (name := waypoints.find("name")) else _identifiers(waypoints)
    shared = {
        (a, b, loose): len((set(_keys(sheet, a, loose)) & set(_keys(waypoints, b, loose))) - {""})
        for a in own
        for b in theirs
        for loose in (False, True)
    }
    best = [pair for pair, count in shared.items() if count and count == max(shared.values())]
    if not best:
        raise InputError(
            "No column of {source} ({columns}) holds the names or numbers of the waypoints in "
            "{waypoint_file}. Name it with {--join-on}.",
            "join_on",
            source=sheet.source,
            columns=names(sheet.names),
            waypoint_file=waypoints.source,
        )
    if len({tuple(_keys(sheet, name, True)) for name, _, _ in best}) > 1:
        raise InputError(
            "{source}: the columns {columns} could each hold the waypoint numbers. Choose with "
            "{--join-on}.",
            "join_on",
            source=sheet.source,
            columns=names({name: 0 for name, _, _ in best}),
        )
    return best[0]

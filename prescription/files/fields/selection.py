"""Finding the outlines of one field in a file that may hold a whole farm."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path

import numpy as np
import shapely

from prescription.base.arrays import Floats, Geometries
from prescription.base.errors import InputError
from prescription.base.field import COPY_SHARE, M2_PER_HA, is_inner
from prescription.base.frame import LocalFrame
from prescription.base.messages import Message, Remarks, counted, joined, listing, names, quoted
from prescription.base.units import AREA, LENGTH
from prescription.files.fields.features import Feature
from prescription.files.fields.matching import Term, field_flag, loose_name, terms_in
from prescription.files.fields.shapes import is_named
from prescription.files.tables import vocabulary

APART_M = 250.0
"""The widest gap, such as a road or a creek, between two parts of one field."""
NEAR_M = 30.0
"""A shape or sample within this distance of an outline belongs to it."""
_MOST_SAMPLES = 0.75
_MOST_COMPARED = 2_000
"""A file with more outlines than this is a land register; they are not compared pair by pair."""


@dataclass(frozen=True)
class Search:
    """A search for one field in a file.

    Attributes:
        frame: The local frame that the features share.
        samples_m: Where the counts were made, if that is known.
    """

    path: Path
    frame: LocalFrame | None
    samples_m: Floats | None
    remarks: Remarks

    def share_of_samples(self, features: list[Feature], within_m: float = 0.0) -> float:
        """The share of the samples that lie on or near some features."""
        if self.samples_m is None or not len(self.samples_m):
            return 0.0
        tree = shapely.STRtree(shapely.points(self.samples_m))
        found = tree.query(_grounds(features), "dwithin", within_m)[1]
        return len(np.unique(found)) / len(self.samples_m)


def outlines_of_field(features: list[Feature], wanted: str | None, search: Search) -> list[Feature]:
    """Choose the outlines of the field `wanted`: its areas, or else its lines, or else its points.

    Outlines that lie inside the chosen ones are left out.
    """
    candidates = _candidates(features, wanted, search.path)
    if wanted is None:
        return _only_field(candidates, search)
    if wanted.strip().lower() == "all" and all(it.name != wanted.strip() for it in candidates):
        return _outer(_without_zones(candidates))
    by_column: dict[str, list[Term]] = defaultdict(list)
    for term in terms_in(candidates, wanted, search.path):
        by_column[term.column].append(term)
    if prod(map(len, by_column.values())) > _MOST_COMPARED:
        raise InputError("{--field} lists too many columns and values. Give fewer.", "field")
    chosen: list[Feature] = []
    # Values of one column add to each other, and those of different columns narrow each other.
    for terms in product(*by_column.values()):
        common = set.intersection(*(set(term.features) for term in terms))
        if found := [feature for feature in terms[0].features if feature in common]:
            place = next((term.place for term in terms if term.place is not None), None)
            text = ",".join(term.text for term in terms)
            chosen += _one_place(_without_zones(found), text, place, search)
    if not chosen:
        raise InputError(
            "{path} has no outline that fits all of {wanted}.",
            "field",
            path=search.path,
            wanted=quoted(wanted),
        )
    return _outer(list({(it.row, it.shape): it for it in chosen}.values()))


def _grounds(features: list[Feature]) -> Geometries:
    return np.array([feature.ground_m for feature in features], object)


def _candidates(features: list[Feature], wanted: str | None, path: Path) -> list[Feature]:
    """The features that could be a field."""
    if not features:
        raise InputError(
            "{path} holds no outline: its features are all empty.", "boundary", path=path
        )
    plain = [feature for feature in features if not feature.is_guidance]
    if not plain and not any(feature.is_ring for feature in features):
        raise InputError(
            "{path} holds guidance lines, and no outline of a field.", "boundary", path=path
        )
    plain = plain or features
    dimension = max(feature.dimension for feature in plain)
    candidates = [feature for feature in plain if feature.dimension == dimension]
    rest = [
        it for it in plain if it.dimension < dimension and not it.mentions(vocabulary.KEEP_CLEAR)
    ]
    if rest and all(it.mentions(vocabulary.KEEP_CLEAR) and it.name != wanted for it in candidates):
        # The field may be given by its corners or edges, with its pond drawn in full.
        around = shapely.convex_hull(shapely.GeometryCollection([it.shape_m for it in rest]))
        if any(is_inner(feature.ground_m, around) for feature in candidates):
            return _candidates(rest, wanted, path)
    if dimension == 2 and (rings := [feature for feature in plain if feature.is_ring]):
        # The field may have been walked or drawn as a path, and only its pond as an area.
        areas = shapely.union_all(_grounds(candidates))
        candidates += [ring for ring in rings if is_inner(areas, ring.ground_m)]
    return candidates


def _only_field(candidates: list[Feature], search: Search) -> list[Feature]:
    """The field of a file that must hold just one."""
    usable = [it for it in candidates if is_named(it.layer, vocabulary.BOUNDARY)] or candidates
    outer = _outer(_without_zones(usable))
    inner = _inner(usable, outer)
    is_farm = any(it.name for it in inner) and (
        search.share_of_samples(inner) > _MOST_SAMPLES
        or sum(it.ground_m.area for it in inner) > COPY_SHARE * shapely.area(_grounds(outer)).sum()
    )
    fields = usable if is_farm else outer
    if len({loose_name(feature.name) for feature in fields}) == 1:
        if not outer[0].name:
            _refuse_parcels(outer, search)
        return _one_place(outer, outer[0].name, None, search)
    known = list(dict.fromkeys(feature.name for feature in fields))
    raise InputError(
        "{path} holds {count:,} fields: {known}. {hint}Choose with {--field NAME}, or give "
        "{--field all} if they are parts of one.",
        "field",
        path=search.path,
        count=len(known),
        known=names((n or "(no name)" for n in known), 20),
        hint=_where_samples_lie(fields, search),
    )


def _refuse_parcels(features: list[Feature], search: Search) -> None:
    """Areas that have no names, and numbers of their own in a register, are not one field."""
    layer = features[0].layer
    if any(it.dimension < 2 or it.layer is not layer for it in features):
        return
    columns = [
        column
        for column in layer.table.names
        if vocabulary.mentions(column, vocabulary.PARCEL)
        and not vocabulary.mentions(column, vocabulary.MEASURE)
        and len({it.text(column) for it in features}) > 1
    ]
    if not columns:
        return
    holder = _holder_of_samples(features, search)
    example = holder or features[0]
    raise InputError(
        "{path} holds {count:,} numbered parcels. {choose} {flag}, or give {--field all} if they "
        "are parts of one field.",
        "field",
        path=search.path,
        count=len(features),
        choose="Choose the one that the samples centre on with" if holder else "Choose one, as in",
        flag=field_flag(",".join(f"{it}={example.text(it)}" for it in columns)),
    )


def _without_zones(features: list[Feature]) -> list[Feature]:
    """Leave out the features that are named as no-spray zones, such as a ditch beside a field."""
    plain = [it for it in features if not it.is_called(vocabulary.KEEP_CLEAR)]
    if len(plain) in (0, len(features)):
        return features
    tree = shapely.STRtree(_grounds(plain))

    def is_zone(feature: Feature) -> bool:
        if feature.is_called(vocabulary.NO_SPRAY) or feature.ground_m.area == 0:
            return True
        # A field may well be called "Creek", so this one must be small, and at another's side.
        near = tree.geometries[tree.query(feature.ground_m, "dwithin", NEAR_M)]
        return bool((shapely.area(near) > 2 * feature.ground_m.area).any())

    return [it for it in features if not (it.is_called(vocabulary.KEEP_CLEAR) and is_zone(it))]


def _outer(features: list[Feature]) -> list[Feature]:
    inner = set(_inner(features, features))
    return [feature for feature in features if feature not in inner]


def _inner(features: list[Feature], hosts: list[Feature]) -> list[Feature]:
    """The features that lie inside one of the hosts."""
    if len(features) > _MOST_COMPARED or len(features) == 1 or not features[0].dimension:
        return []
    tree = shapely.STRtree(_grounds(hosts))
    return [
        it
        for it in features
        if any(is_inner(it.ground_m, host) for host in tree.geometries[tree.query(it.ground_m)])
    ]


def _holder_of_samples(features: list[Feature], search: Search) -> Feature | None:
    """The feature with the most samples in it. Of a farm and its field, that is the field."""
    if search.samples_m is None or not len(search.samples_m):
        return None
    hulls = [it.ground_m if it.ground_m.area else it.shape_m.convex_hull for it in features]
    inside = shapely.STRtree(shapely.points(search.samples_m)).query(hulls, "intersects")[0]
    if not len(inside):
        return None
    counts = np.bincount(inside)
    holders = (features[at] for at in np.flatnonzero(counts > _MOST_SAMPLES * counts.max()))
    return min(holders, key=lambda it: it.ground_m.area)


def _where_samples_lie(features: list[Feature], search: Search) -> str:
    if not (holder := _holder_of_samples(features, search)) or not holder.name:
        return ""
    return Message(
        "The samples centre on {name}: give {flag}. ",
        name=quoted(holder.name),
        flag=field_flag(holder.name),
    )


def _one_place(found: list[Feature], text: str, place: int | None, search: Search) -> list[Feature]:
    """Choose one field among outlines that share a name but may lie apart or differ in owner."""
    if not found[0].dimension or len(found) > _MOST_COMPARED:
        if found[0].dimension and all(feature.dimension == 2 for feature in found):
            raise InputError(
                "{path} holds {count:,} areas{called}, too many for one field. Choose with "
                "{--field COLUMN=VALUE}.",
                "field",
                path=search.path,
                count=len(found),
                called=f" as {quoted(text)}" if text else "",
            )
        return found
    owned = _by_owner(found)
    places = [(owner, part) for owner, own in owned.items() for part in _clusters(own)]
    if place is not None:
        if not 1 <= place <= len(places):
            raise InputError(
                "{path} has {places} for {text}, and no number {place}.",
                "field",
                path=search.path,
                places=counted(len(places), "place"),
                text=quoted(text),
                place=place,
            )
        return places[place - 1][1]
    if len(places) == 1:
        return found
    sampled = [it for _, it in places if search.share_of_samples(it, NEAR_M) > 0]
    listed = [
        f"{text}@{number} ("
        + _described(it, owner, search)
        + (", with counts)" if it in sampled else ")")
        for number, (owner, it) in enumerate(places, 1)
    ]
    what = f"outlines called {quoted(text)}" if text else "outlines with no name"
    apart = Message("more than {apart:,.0f} apart", apart=LENGTH.of(APART_M))
    join = Message("Join them with {flag}.", flag=field_flag(f"{text}@1,{text}@2"))
    if len(owned) == 1 and len(sampled) == 1:
        others = (it for it, (_, own) in zip(listed, places, strict=True) if own is not sampled[0])
        search.remarks.warn(
            "{path} has {what} that are {apart}. Took the one with the counts, and left out "
            "{others}. {join}",
            path=search.path,
            what=what,
            apart=apart,
            others=listing(others),
            join=join,
        )
        return sampled[0]
    if len(found) == 1 and len(sampled) in (0, len(places)):
        search.remarks.warn(
            "{path} draws this field as one shape, in parts that are {apart}: {listed}. All are "
            "used. For one alone, give {flag}.",
            path=search.path,
            apart=apart,
            listed=listing(listed),
            flag=field_flag(f"{text}@1"),
        )
        return found
    reason = apart if len(owned) == 1 else "of different clients, farms or blocks"
    raise InputError(
        "{path} has {what} that are {reason}: {listed}. Choose one, as in {flag}, or by a column "
        "with {--field COLUMN=VALUE}. {join}",
        "field",
        path=search.path,
        what=what,
        reason=reason,
        listed=listing(listed),
        flag=field_flag(f"{text}@1"),
        join=join,
    )


def _by_owner(features: list[Feature]) -> dict[str, list[Feature]]:
    """Features by their client and farm. Parcels that have mere numbers go by their block too."""
    is_numbered = not any(letter.isalpha() for feature in features for letter in feature.name)
    nouns = vocabulary.OWNER | vocabulary.BLOCK if is_numbered else vocabulary.OWNER
    cells: dict[str, dict[Feature, str]] = defaultdict(dict)
    for feature in features:
        for column in feature.layer.table.names:
            if vocabulary.is_only(column, nouns) and (text := feature.text(column)):
                cells[column][feature] = text
    differing = {key: it for key, it in cells.items() if len(set(map(loose_name, it.values()))) > 1}
    owned = defaultdict(list)
    for feature in features:
        texts = (f"{key} {quoted(it[feature])}" for key, it in differing.items() if feature in it)
        owned[", ".join(texts)].append(feature)
    return owned


def _clusters(features: list[Feature]) -> list[list[Feature]]:
    """The parts of some features, in groups that lie apart from each other."""
    parts = [part for feature in features for part in feature.parts()]
    if not 1 < len(parts) <= _MOST_COMPARED or any(part.shape_m.is_empty for part in parts):
        return [features]
    tree = shapely.STRtree(_grounds(parts))
    left, clusters = set(range(len(parts))), []
    while left:
        members = reached = {min(left)}
        while reached and (left := left - reached):
            near = tree.query(tree.geometries[list(reached)], "dwithin", APART_M)[1]
            reached = left.intersection(near.tolist())
            members = members | reached
        clusters.append([parts[index] for index in sorted(members)])
    return clusters if len(clusters) > 1 else [features]


def _described(features: list[Feature], owner: str, search: Search) -> str:
    ground = shapely.union_all(_grounds(features))
    text = Message("{area:,.2f}", area=AREA.of(ground.area / M2_PER_HA))
    if search.frame and not ground.is_empty:
        lon, lat = search.frame.from_local(*ground.centroid.coords[0])
        text += f" at {lon:.4f},{lat:.4f}"
    return joined([owner, text], ", ") if owner else text

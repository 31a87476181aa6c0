"""Dates in a survey, and choosing one visit when there were several."""

from __future__ import annotations

import re
from collections import Counter
from datetime import date, timedelta

import numpy as np
import shapely

from prescription.base.arrays import Bools
from prescription.base.errors import InputError
from prescription.base.messages import counted, listing, quoted
from prescription.files.positions.columns import Positions
from prescription.files.positions.crs import METRES_PER_DEGREE, looks_like_degrees
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.table import Table, as_text
from prescription.survey.columns import DATE
from prescription.survey.options import SurveyOptions

VISIT_DAYS = 7
"""Counts this few days apart are one visit, unless they go back to the same points."""
_SAME_POINT_M = 5.0
_MONTHS = [
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz",
    "apr|avr|abr",
    "may|mai|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
]
_TIME = re.compile(r"(?:^|[T ,]+)\d\d?:\d\d.*")
_VISIT_NAMES = ("date", "datum", "fecha", "visit", "year", "jahr")

Days = list[date | None]


def read_date(text: str, order: str = "dmy") -> date | None:
    """The day that text spells. `order` decides only what 01/02/2026 is."""
    text = _TIME.sub("", numerals.tidy(text)).strip()
    numbers = [int(part) for part in re.findall(r"\d{1,14}", text)]
    spelt = [
        number
        for word in vocabulary.words(re.sub(r"\d", " ", text))
        for number, pattern in enumerate(_MONTHS, 1)
        if re.match(pattern, word)
    ]
    try:
        if re.fullmatch(r"(?:19|20)\d{6}", text):
            return date.fromisoformat(text)
        if re.fullmatch(r"[3-6]\d{4}(?:[.,]\d+)?", text):  # A spreadsheet's serial number.
            return date(1899, 12, 30) + timedelta(numbers[0])
        if re.fullmatch(r"1\d{9}(?:\d{3})?", text):  # Seconds or milliseconds since 1970.
            return date(1970, 1, 1) + timedelta(seconds=int(text[:10]))
        if spelt and len(numbers) == 2:
            day, year = numbers if numbers[0] <= 31 else numbers[::-1]
            month = spelt[-1]
        elif len(numbers) != 3:
            return None
        elif numbers[0] > 31:
            year, month, day = numbers
        else:
            day, month, year = numbers
            if order == "mdy" and "." not in text:
                day, month = month, day
        return date(year + 2000 if year < 70 else year + 1900 if year < 100 else year, month, day)
    except (ValueError, OverflowError):
        return None


def one_visit(found: Positions, options: SurveyOptions) -> Positions:
    """The rows of the visit to map. Weeds change in weeks, so visits are pooled only on request."""
    table, wanted = found.table, (options.date or "").strip()
    name = _date_column(table)
    if name is None or wanted.lower() == "all":
        if wanted.lower() not in ("", "all", "latest"):
            raise InputError(
                "{source} has no column of dates for {--date} to use.", "date", source=table.source
            )
        return found
    texts = [_TIME.sub("", text) for text in table.texts(name)]
    readings = _readings(texts, options.date_order)
    if not readings:
        chosen = _by_label(table, name, texts, wanted)
    elif wanted and wanted in texts:
        chosen = np.array(readings[0]) == readings[0][texts.index(wanted)]
    else:
        chosen = _by_any_reading(found, name, readings, wanted)
    if not chosen.all():
        table.remarks.note(
            "{source}: {--date} {wanted} keeps {kept} of {count:,}.",
            source=table.source,
            wanted=wanted,
            kept=counted(chosen.sum(), table.row_noun),
            count=len(table),
        )
        if (undated := np.array([not text for text in texts])).any():
            table.remarks.warn(
                "{source}: skipped {which} without a date.",
                source=table.source,
                which=table.which(undated),
            )
    return found.take(chosen)


def _date_column(table: Table) -> str | None:
    def is_date(cell: numerals.Cell) -> bool:
        return any(read_date(as_text(cell), order) for order in ("dmy", "mdy"))

    plain = [name for name in table.names if vocabulary.key(name) in _VISIT_NAMES]
    others = [name for name in table.names if vocabulary.mentions(name, DATE)]
    others.sort(key=lambda name: "date" not in vocabulary.words(name))
    dated = (name for name in (*plain, *others) if table.holds(name, is_date))
    return next(dated, next((name for name in plain if table.glance(name)), None))


def _readings(texts: list[str], order: str | None) -> list[Days]:
    """The days under each order of day and month that makes sense of every cell."""
    distinct = {text for text in set(texts) if not numerals.is_missing(text) and text not in "--"}
    readings = []
    for candidate in [order] if order else ["dmy", "mdy"]:
        days = {text: read_date(text, candidate) for text in distinct}
        if days and all(days.values()):
            readings.append([days.get(text) for text in texts])
    return readings[:1] if readings[:1] == readings[1:] else readings


def _by_any_reading(found: Positions, name: str, readings: list[Days], wanted: str) -> Bools:
    """The rows to keep, as long as the order of day and month does not change them."""
    table, texts = found.table, found.table.texts(name)
    outcomes = [_by_day(found, days, wanted) for days in readings]
    for days, chosen in zip(readings, outcomes, strict=True):
        # Consecutive days with different points are one visit, so this order must be right.
        if not wanted and chosen.all():
            if len(seen := sorted(set(filter(None, days)))) > 1:
                table.remarks.warn(
                    "{source}: counts from {first} to {last} are taken as one visit, since no day "
                    "repeats another's points. {--date} chooses among them.",
                    source=table.source,
                    first=seen[0],
                    last=seen[-1],
                )
            return chosen
    if not np.array_equal(outcomes[0], outcomes[-1]):
        example = next(text for text, a, b in zip(texts, *readings, strict=True) if a != b)
        raise InputError(
            "{source}: {example} in column {name} may start with the day or the month. Say which "
            "with {--date-order} dmy or mdy.",
            "date_order",
            source=table.source,
            example=quoted(example),
            name=quoted(name),
        )
    if not outcomes[0].any():
        labels = [day.isoformat() if day else "" for day in readings[0]]
        shown = labels if len(readings) == 1 else [_TIME.sub("", text) for text in texts]
        raise _which_visit(table, name, shown, wanted)
    return outcomes[0]


def _by_day(found: Positions, days: Days, wanted: str) -> Bools:
    """The rows that `wanted` chooses; none if the user has yet to choose."""
    latest = _latest_visit(found, days)
    if not wanted:
        return np.full(len(days), len(latest) == len(set(days) - {None}))
    if wanted.lower() == "latest":
        first, last = min(latest), max(latest)
    elif re.fullmatch(r"\d{4}", wanted) and int(wanted):
        first, last = date(int(wanted), 1, 1), date(int(wanted), 12, 31)
    else:
        try:
            ends = [date.fromisoformat(end.strip()) for end in wanted.split("..")]
        except ValueError:
            raise InputError(
                "{--date}: {wanted} does not fit. Write 2026-05-28, 2026-05-28..2026-05-30, latest "
                "or all.",
                "date",
                wanted=quoted(wanted),
            ) from None
        first, last = min(ends), max(ends)
    return np.array([day is not None and first <= day <= last for day in days])


def _latest_visit(found: Positions, days: Days) -> list[date]:
    """The last day, and the days just before it that went to other points."""
    last, *earlier = sorted(set(filter(None, days)), reverse=True)
    visit, column = [last], np.array(days, object)
    reach = _SAME_POINT_M / (METRES_PER_DEGREE if looks_like_degrees(found.xy) else 1)
    for day in (day for day in earlier if (last - day).days <= VISIT_DAYS):
        later = shapely.STRtree(shapely.points(found.xy[[it in visit for it in days]]))
        own = shapely.points(found.xy[column == day])
        repeats = later.query_nearest(own, max_distance=reach, all_matches=False).shape[1]
        if 2 * repeats > max(min(len(own), len(later)), 2):
            break
        visit.append(day)
    return visit


def _by_label(table: Table, name: str, texts: list[str], wanted: str) -> Bools:
    """Visits that are years, numbers or words, and so can only be matched as written."""
    labels = [text.casefold() for text in texts]
    if len(set(labels) - {""}) < 2 and wanted.lower() in ("", "latest"):
        return np.ones(len(labels), bool)
    if wanted.lower() == "latest" and all(label.isdecimal() for label in labels if label):
        wanted = max(filter(None, labels), key=int)
    if not wanted or wanted.casefold() not in labels:
        raise _which_visit(table, name, labels, wanted)
    return np.array(labels) == wanted.casefold()


def _which_visit(table: Table, name: str, labels: list[str], wanted: str) -> InputError:
    sizes = sorted(Counter(filter(None, labels)).items())
    visits = listing(f"{quoted(label)} ({counted(n, table.row_noun)})" for label, n in sizes)
    problem = f"has no counts from {quoted(wanted)}" if wanted else "holds more than one visit"
    return InputError(
        "{source} {problem}. Column {name} has {visits}. Choose with {--date}: one of these, "
        "FROM..TO, latest, or all to pool them.",
        "date",
        source=table.source,
        problem=problem,
        name=quoted(name),
        visits=visits,
    )

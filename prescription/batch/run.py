"""A batch from start to end: the builds, one table, the product to buy, and one stick."""

from __future__ import annotations

import json
import secrets
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from prescription.batch.listing import RESERVED_NAMES, Entry, list_fields
from prescription.batch.stick import write_joint_stick
from prescription.batch.worker import FieldTask, build_field
from prescription.errors import InputError, WeedrxError
from prescription.folder import check_unused
from prescription.job.schema import Job
from prescription.output import check_folder, recover, spared_inputs, sparing, staged_folder
from prescription.parallel import run_all
from prescription.progress import Progress, silent
from prescription.tables.writing import write_csv
from prescription.taskmap.stick import stems_in_use

BATCH_VERSION = 1


@dataclass(frozen=True)
class Row:
    """One field's line of the table. Amounts are those of its map."""

    field: str
    status: str
    folder: str
    area_ha: float | None = None
    mean_density_m2: float | None = None
    recommended: str = ""
    herbicide: str = ""
    product_l: float | None = None
    tank_mix_l: float | None = None
    label_rate_l_ha: float | None = None
    recommended_product_l: float | None = None
    currency: str = ""
    profit_per_ha: float | None = None
    gain_over_label_per_ha: float | None = None
    gain_over_uniform_per_ha: float | None = None
    warnings: int = 0
    message: str = ""


def run_batch(
    source: Path,
    out: Path,
    shared: Job,
    *,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Build every field into `out`, and return what `batch.json` holds.

    `force` rebuilds fields that are up to date, and replaces builds that no batch made.
    """
    entries = [
        entry
        for entry in list_fields(source, shared)
        if not (source.is_dir() and (source / entry.name).resolve() == out.resolve())
    ]
    recover(out)
    for stick in (out / "stick", *out.glob("stick/[0-9]*")):
        check_unused(stick, many=True)
    with sparing([source] if source.is_file() else []):
        check_folder(out, force=True, names=["fields.csv", "batch.json"], stale=["stick"])
    # Its own earlier output is what a rerun is for; anything else must not be replaced unasked.
    if not (out / "batch.json").exists() and not force:
        for name in RESERVED_NAMES:
            if (out / name).exists():
                raise InputError(
                    f"{out / name} exists. Name another folder, or add --force.", "out"
                )
    rows = _build_all(entries, out, source, force, workers, scheduler, progress)
    good = [out / entry.folder for entry, row in rows if row.status != "failed"]
    with staged_folder(out, force=True, stale=["stick"]) as stage:
        warnings = [f"{entry.name}: {text}" for entry in entries for text in entry.warnings]
        taken = stems_in_use(out / "stick")
        warnings += write_joint_stick(good, shared, stage / "stick", progress, taken)
        summary = _summary([row for _, row in rows], warnings)
        names = [column.name for column in fields(Row)]
        write_csv(stage / "fields.csv", names, [list(row.values()) for row in summary["fields"]])
        (stage / "batch.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return summary


def _build_all(
    entries: Sequence[Entry],
    out: Path,
    source: Path,
    force: bool,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> list[tuple[Entry, Row]]:
    run = secrets.token_hex(8)
    results: dict[int, bool | Exception] = {}
    tasks = {}
    for number, entry in enumerate(entries):
        if isinstance(entry.job, InputError):
            results[number] = entry.job
        else:
            # A worker may be another process, and must be told what to spare.
            inputs = (*spared_inputs(), source.absolute() / entry.name / "job.toml")
            tasks[number] = FieldTask(entry.job, out.absolute() / entry.folder, force, run, inputs)
    numbers = list(tasks)
    outcomes = run_all(build_field, list(tasks.values()), workers=workers, scheduler=scheduler)
    progress("Building fields", 0, len(tasks))
    for done, (index, result) in enumerate(outcomes, 1):
        results[numbers[index]] = result
        progress("Building fields", done, len(tasks))
    for folder in (out, *(task.folder for task in tasks.values())):
        recover(folder)
    return [(entry, _row(entry, results[number], out)) for number, entry in enumerate(entries)]


def _row(entry: Entry, result: bool | Exception, out: Path) -> Row:
    if isinstance(result, Exception):
        expected = isinstance(result, WeedrxError | ValueError | OSError)
        message = str(result) if expected else f"{type(result).__name__}: {result}"
        if (out / entry.folder / "map.gpkg").exists():
            message += " Its folder holds an earlier map, which is not on the stick."
        return Row(entry.name, "failed", entry.folder, message=message)
    summary = json.loads((out / entry.folder / "summary.json").read_text(encoding="utf-8"))
    plans, warnings = summary["plans"], [*entry.warnings, *summary["warnings"]]
    profit = plans["map"]["profit_per_ha"]
    same = ("area_ha", "mean_density_m2", "recommended", "herbicide", "product_l", "tank_mix_l")
    return Row(
        entry.name,
        "built" if result else "up to date",
        entry.folder,
        **{key: summary[key] for key in same},
        label_rate_l_ha=summary["label_rate"],
        recommended_product_l=plans[summary["recommended"]]["product_l"],
        currency=summary["currency"],
        profit_per_ha=profit,
        gain_over_label_per_ha=round(profit - plans["label"]["profit_per_ha"], 4),
        gain_over_uniform_per_ha=round(profit - plans["uniform"]["profit_per_ha"], 4),
        warnings=len(warnings),
        message=" ".join(warnings),
    )


def _summary(rows: Sequence[Row], warnings: Sequence[str]) -> dict[str, Any]:
    def named(status: str) -> list[str]:
        return [row.field for row in rows if row.status == status]

    def to_buy(column: str) -> dict[str, float]:
        total: Counter[str] = Counter()
        for row in (row for row in rows if row.herbicide):
            total[row.herbicide] += getattr(row, column)
        return {name: round(litres, 3) for name, litres in total.items()}

    return {
        "version": BATCH_VERSION,
        "built": named("built"),
        "skipped": named("up to date"),
        "failed": named("failed"),
        "area_ha": round(sum(row.area_ha or 0 for row in rows), 4),
        "product_l": to_buy("product_l"),
        "recommended_product_l": to_buy("recommended_product_l"),
        "fields": [asdict(row) for row in rows],
        "warnings": list(warnings),
    }

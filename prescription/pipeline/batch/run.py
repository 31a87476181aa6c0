"""Run a batch: the builds, one table, the product to buy, and one stick."""

from __future__ import annotations

import hashlib
import json
import secrets
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict, dataclass, fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

from prescription.agronomy.assumptions import herbicide_named
from prescription.agronomy.catalogue import Crop
from prescription.base.errors import InputError, WeedrxError, errors_in
from prescription.base.messages import Message, as_warnings
from prescription.base.options import input_files
from prescription.base.output import check_folder, recover, spared_inputs, sparing, staged_folder
from prescription.base.output.swap import sha256_of
from prescription.base.parallel import run_all
from prescription.base.presets import is_own_file
from prescription.base.progress import Progress, silent
from prescription.files.tables.writing import write_csv
from prescription.pipeline.batch.listing import (
    FINGERPRINT_FILE,
    RESERVED_NAMES,
    Entry,
    list_fields,
    stored_fingerprint,
)
from prescription.pipeline.folder import AS_BUILT, check_build_folder, check_unused, staged_build
from prescription.pipeline.job import Job
from prescription.pipeline.steps import run_steps
from prescription.taskmap import Delivery, prepare_delivery, read_map
from prescription.taskmap.terminals.stick import lay_out_stick, stems_in_use

FIELDS_PER_STICK = 500
"""Terminals are said to need to list only 2,000 elements of a kind (unverified)."""

BATCH_VERSION = 1
_FINGERPRINT_VERSION = 1
_NEEDED = ("summary.json", "map.gpkg", "report.html", "TASKDATA", "shapefile")


@dataclass(frozen=True)
class Need:
    """The litres or kilograms of one product for a field's map, and for its best plan."""

    name: str
    unit: str
    amount: float
    recommended_amount: float

    def __str__(self) -> str:
        return f"{self.amount:.6g} {self.unit} of {self.name}"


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
    products: tuple[Need, ...] = ()


@dataclass(frozen=True)
class BatchResult:
    """What a batch did. `build_batch` makes one.

    Attributes:
        fields: A row for each field, as in `fields.csv`.
        warnings: Those on the batch as a whole. Each field's own are in its row.
    """

    fields: tuple[Row, ...]
    warnings: tuple[Message, ...]

    @property
    def built(self) -> list[str]:
        """The names of the fields that this run built."""
        return self._named("built")

    @property
    def skipped(self) -> list[str]:
        """The names of the fields that were up to date."""
        return self._named("up to date")

    @property
    def failed(self) -> list[str]:
        """The names of the fields that could not be built. The `message` of a row says why."""
        return self._named("failed")

    def summary(self) -> dict[str, Any]:
        """What `batch.json` holds, with the litres or kilograms of each product to buy."""
        return {
            "version": BATCH_VERSION,
            "built": self.built,
            "skipped": self.skipped,
            "failed": self.failed,
            "area_ha": round(sum(row.area_ha or 0 for row in self.fields), 4),
            "product_l": self._to_buy("l", "amount"),
            "recommended_product_l": self._to_buy("l", "recommended_amount"),
            "product_kg": self._to_buy("kg", "amount"),
            "recommended_product_kg": self._to_buy("kg", "recommended_amount"),
            "fields": [
                asdict(row) | {"products": list(map(asdict, row.products))} for row in self.fields
            ],
            "warnings": list(self.warnings),
        }

    def _named(self, status: str) -> list[str]:
        return [row.field for row in self.fields if row.status == status]

    def _to_buy(self, unit: str, which: str) -> dict[str, float]:
        total: Counter[str] = Counter()
        for need in (it for row in self.fields for it in row.products if it.unit == unit):
            total[need.name] += getattr(need, which)
        return {name: round(amount, 6) for name, amount in total.items()}


@dataclass(frozen=True)
class FieldTask:
    """A job, the folder to build it in, the batch's own token, and further files to spare."""

    job: Job
    folder: Path
    force: bool
    run: str
    inputs: tuple[Path, ...] = ()


def build_batch(
    source: Path | str,
    out: Path | str,
    job: Job | None = None,
    *,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> BatchResult:
    """Do what `weedrx batch` does: build every field, and write one table and one stick.

    Args:
        source: A folder with a subfolder for each field, or a table with a row for each.
        out: The folder to write.
        job: The settings that all fields share. A field's own win.
        force: Rebuild fields that are up to date, and replace builds that no batch made.
        workers: How many fields to build at once; by default one for each core.
        scheduler: The address of a Dask scheduler whose workers are to build them.
        progress: Called with a stage's name, its steps done and its steps in all.
    """
    source, out, shared = Path(source), Path(out), job or Job()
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
                    "{out} exists. Name another folder, or add {--force}.", "out", out=out / name
                )
    rows = _build_all(entries, out, source, force, workers, scheduler, progress)
    good = [out / entry.folder for entry, row in rows if row.status != "failed"]
    with errors_in(shared.units), staged_folder(out, force=True, stale=["stick"]) as stage:
        warnings: list[str] = [
            Message("{name}: {text}", name=entry.name, text=text)
            for entry in entries
            for text in entry.warnings
        ]
        taken = stems_in_use(out / "stick")
        warnings += _write_joint_stick(good, shared, stage / "stick", progress, taken)
        result = BatchResult(tuple(row for _, row in rows), as_warnings(warnings, shared.units))
        summary = result.summary()
        names = [column.name for column in fields(Row)]
        cells = (vars(it) | {"products": "; ".join(map(str, it.products))} for it in result.fields)
        write_csv(stage / "fields.csv", names, [list(row.values()) for row in cells])
        (stage / "batch.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return result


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
            message += " Its folder holds an earlier map, which is not on the USB drive."
        return Row(entry.name, "failed", entry.folder, message=message)
    summary = json.loads((out / entry.folder / "summary.json").read_text(encoding="utf-8"))
    plans, warnings = summary["plans"], [*entry.warnings, *summary["warnings"]]
    if summary["example_only"]:
        warnings.insert(0, " ".join(summary["wording"]["verdict"][:2]))
    profit = plans["map"].get("profit_per_ha")

    def gain_over(plan: str) -> float | None:
        return None if profit is None else round(profit - plans[plan]["profit_per_ha"], 4)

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
        gain_over_label_per_ha=gain_over("label"),
        gain_over_uniform_per_ha=gain_over("uniform"),
        warnings=len(warnings),
        message=" ".join(warnings),
        products=_needs(summary),
    )


def _needs(summary: dict[str, Any]) -> tuple[Need, ...]:
    def products(name: str) -> list[dict[str, Any]]:
        plan = summary["plans"][name]
        # An older build gives only its one liquid.
        only = {"name": summary["herbicide"], "unit": "l", "amount": plan["product_l"]}
        return list(plan.get("products", [only]))

    pairs = zip(products("map"), products(summary["recommended"]), strict=True)
    return tuple(Need(**mapped, recommended_amount=best["amount"]) for mapped, best in pairs)


def _write_joint_stick(
    folders: Sequence[Path], job: Job, root: Path, progress: Progress, taken: Collection[str]
) -> list[str]:
    """Write the maps of build folders for the job's terminal, and return any warnings.

    More fields than one stick takes go into numbered subfolders, one for each stick. No map
    takes a stem in `taken`.
    """
    warnings: list[str] = []
    systems: set[str] = set()

    def deliveries(first: int) -> Iterator[Delivery]:
        for done, folder in enumerate(folders[first : first + FIELDS_PER_STICK], first + 1):
            taskmap = read_map(folder).taskmap
            systems.add(taskmap.units)
            yield prepare_delivery(taskmap, job)
            progress("Writing the USB drive", done, len(folders))

    firsts = range(0, len(folders), FIELDS_PER_STICK)
    for number, first in enumerate(firsts, 1):
        place = root if len(firsts) == 1 else root / str(number)
        warnings += lay_out_stick(deliveries(first), place, taken=taken).warnings
    if len(systems) > 1:
        warnings.append(
            "Some fields are in metric and some in US units. Each map on the USB drive is in its "
            "field's own, as its cab note says."
        )
    if len(firsts) > 1:
        warnings.append(
            Message(
                "A USB drive takes {limit} fields, so there are {count} USB drives, each in "
                "its own numbered folder.",
                limit=FIELDS_PER_STICK,
                count=len(firsts),
            )
        )
    return warnings


def build_field(task: FieldTask) -> bool:
    """Bring a field's folder up to date, and say whether this run built it.

    Running it twice, as a cluster may after losing a worker, still builds the field once.
    """
    recover(task.folder)
    digest, stored = _digest(task.job), stored_fingerprint(task.folder)
    whole = all((task.folder / name).exists() for name in _NEEDED)
    whole = whole and any((task.folder / name).exists() for name in ("job.toml", AS_BUILT))
    ours = stored.get("run") == task.run
    if whole and stored.get("sha256") == digest and (ours or not task.force):
        return ours
    # A batch may replace its own earlier output without being forced to.
    force = task.force or bool(stored)
    fingerprint = {"version": _FINGERPRINT_VERSION, "sha256": digest, "run": task.run}
    with errors_in(task.job.units), sparing(task.inputs):
        check_folder(task.folder, force=True, names=[FINGERPRINT_FILE])
        check_build_folder(task.job, task.folder, force=force)
        with staged_build(run_steps(task.job), task.folder, force=force) as stage:
            if (settings := stage / "job.toml").exists():
                fingerprint["job_sha256"] = sha256_of(settings)
            (stage / FINGERPRINT_FILE).write_text(json.dumps(fingerprint) + "\n", encoding="utf-8")
    return True


def _digest(job: Job) -> str:
    """Of the program's version, the settings and the contents of every input file."""
    settings = job.model_dump_json(exclude_unset=True)
    digest = hashlib.sha256(f"{version('weedrx')} {settings}".encode())
    for path in (*input_files(job), *_usual_herbicide(job)):
        try:
            with path.open("rb") as file:
                digest.update(path.name.encode() + hashlib.file_digest(file, "sha256").digest())
        except OSError as error:
            raise InputError(
                "Cannot read {path}: {strerror}.", path=path, strerror=error.strerror
            ) from error
    return digest.hexdigest()


def _usual_herbicide(job: Job) -> list[Path]:
    """The herbicide's file, which a crop's file may name in place of the job."""
    if job.by_rule:
        return []
    name = herbicide_named(job, Crop.load(job.crop)) or ""
    return [Path(name)] if is_own_file(name) else []

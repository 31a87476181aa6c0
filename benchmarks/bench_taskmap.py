"""Task map files: against PyPI isoxml and pyogrio, and growth from 64 to 640 ha."""

from __future__ import annotations

import math
import shutil
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from benchmarks.harness import IN_STEP, Figure, Process, report, run_python, timed
from prescription.taskmap import (
    Blocks,
    Field,
    LocalFrame,
    Passes,
    ProfitCurves,
    Sprayer,
    TaskMap,
    prepare_delivery,
    read_map,
    write_stick,
)
from prescription.taskmap.options import ExportOptions
from prescription.taskmap.terminals.build_files import write_delivery

PARTS = {"map.gpkg": "map.gpkg", "ISO-XML": "TASKDATA", "shapefile": "shapefile"}


def generated_map(area_ha: float) -> TaskMap:
    """A square field with a pond and a ditch, in slanted blocks of 3 x 10 m with 21 rates."""
    side_m = math.sqrt(area_ha) * 100
    pond = shapely.Point(0.4 * side_m, 0.4 * side_m).buffer(side_m / 30)
    ditch = shapely.LineString(np.array([(0, 0.6), (0.5, 0.75), (1, 0.7)]) * side_m).buffer(5)
    boundary = shapely.MultiPolygon([shapely.box(0, 0, side_m, side_m).difference(pond)])
    field = Field("Generated", LocalFrame(13.1, 58.3), boundary, shapely.MultiPolygon([ditch]))
    passes = Passes(12, 0, 20, 24)
    across_m, along_m = passes.to_track(*shapely.get_coordinates(boundary).T)
    blocks = Blocks(
        passes,
        np.arange(across_m.min() // 24 * 24 - 12, across_m.max() + 24, 3),
        np.arange(along_m.min(), along_m.max() + 10, 10),
    )
    x_m, y_m = blocks.from_index(*np.indices(blocks.shape).reshape(2, -1))
    waves = np.random.default_rng(0).normal(size=(12, 3))
    wanted = 120 + 15 * sum(np.sin(a * x_m / 50 + b * y_m / 50 + 3 * c) for a, b, c in waves)
    rates = np.append(0, np.linspace(40, 200, 20))
    profits = (300 - ((rates - wanted[:, None]) / 20) ** 2).astype(np.float32)
    return TaskMap(
        field.name,
        field,
        blocks,
        rates[profits.argmax(axis=1)],
        "l/ha",
        sprayer=Sprayer.of("pwm"),
        passes=passes,
        curves=ProfitCurves(rates, profits, "CAD"),
    )


def nozzle_map(area_ha: float = 64, spots: int = 100_000) -> TaskMap:
    """The same field in blocks of 0.5 m, with separate spots of one to four blocks."""
    taskmap, random = generated_map(area_ha), np.random.default_rng(0)
    old = taskmap.layout
    assert isinstance(old, Blocks)
    edges_m = (np.arange(at[0], at[-1], 0.5) for at in (old.across_edges_m, old.along_edges_m))
    blocks = Blocks(old.passes, *edges_m)
    lane, step = (3 * at.ravel() for at in np.indices(np.array(blocks.shape) // 3))
    in_field = np.flatnonzero(taskmap.field.may_spray(*blocks.from_index(lane + 1, step + 1)))
    chosen, rates = random.choice(in_field, spots, replace=False), np.zeros(blocks.shape)
    wider, longer = random.integers(0, 2, (2, spots))
    for across in (0, wider):
        for along in (0, longer):
            rates[lane[chosen] + across, step[chosen] + along] = 100
    sprayer = Sprayer.of("pwm", sections=48)
    return replace(
        taskmap, layout=blocks, rates=rates.ravel(), sprayer=sprayer, curves=None, margin_m=0.1
    )


def against_pyogrio(folder: Path) -> list[Figure]:
    """The whole export, from blocks to the files and cab note, beside writing ready polygons."""
    from pyogrio import raw

    from prescription.taskmap.polygons import rate_polygons

    taskmap, folders = nozzle_map(), (folder / str(number) for number in range(99))
    polygons = rate_polygons(taskmap)
    folder.mkdir()

    def peer() -> None:
        shapes, path = shapely.to_wkb(polygons.shapes), next(folders).with_suffix(".shp")
        raw.write(
            path, shapes, [polygons.rates], ["RATE"], geometry_type="Polygon", crs="EPSG:4326"
        )

    def ours() -> None:
        write_stick([prepare_delivery(taskmap, file_format="shapefile")], next(folders))

    assert len(polygons) >= 100_000
    own_s, peer_s = best_seconds(ours, 3), best_seconds(peer, 3)
    return [
        Figure("Exporting 100,000 spots on 64 ha as a shapefile, s", own_s),
        Figure("The same over pyogrio's time to write its polygons", own_s / peer_s, at_most=5),
    ]


def best_seconds(work: Callable[[], object], tries: int) -> float:
    return min(timed(work)[0] for _ in range(tries))


def against_pypi(folder: Path) -> list[Figure]:
    from isoxml.converter.np_grid import to_numpy_array
    from isoxml.models.ddi_entities import DDEntity
    from isoxml.util.isoxml_io import isoxml_from_path

    def peer() -> np.ndarray:
        task_data, binaries = isoxml_from_path(folder / "TASKDATA")
        grid = task_data.tasks[0].grids[0]
        return to_numpy_array(binaries[grid.filename], grid, [DDEntity.from_id(1)])

    def ours() -> np.ndarray:
        return read_map(folder / "TASKDATA").taskmap.rates

    write_stick([prepare_delivery(generated_map(100), ExportOptions(grid_cell=1))], folder)
    assert ours().size >= 1_000_000
    np.testing.assert_allclose(peer().ravel() / 100, ours(), rtol=1e-6)
    own_s, peer_s = best_seconds(ours, 15), best_seconds(peer, 15)
    return [
        Figure("Reading a million-cell grid, ms", own_s * 1000),
        Figure("The same over PyPI isoxml's time", own_s / peer_s, at_most=2),
    ]


def work(step: str, folder: Path, area_ha: float) -> None:
    """One step in a process of its own. It prints CPU seconds, and the most MB allocated.

    Allocations are Python's and NumPy's, which can be counted exactly. The resident size of the
    process cannot tell a 64 ha map from the noise of loading the libraries.
    """

    def run(folder: Path, area_ha: float, *, traced: bool = False) -> float:
        taskmap = generated_map(area_ha) if step == "write" else None
        if taskmap:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
        if traced:
            tracemalloc.start()
        start = time.process_time()
        if taskmap:
            write_delivery(prepare_delivery(taskmap), folder)
        else:
            read_map(folder / step)
        return tracemalloc.get_traced_memory()[1] / 1e6 if traced else time.process_time() - start

    run(folder.with_name("warm-up"), 1)
    print(run(folder, area_ha), run(folder, area_ha, traced=True))


def quickest(step: str, folder: Path, area_ha: float) -> Process:
    """The best of some runs. The system's time to hand out fresh memory varies fivefold."""
    runs = (run_python("-m", "benchmarks.bench_taskmap", step, folder, area_ha) for _ in range(3))
    return min(runs, key=lambda run: float(run.stdout.split()[0]))


def growth(folder: Path) -> list[Figure]:
    figures = []
    steps = {"Writing a build's maps": "write", **{f"Reading {k}": v for k, v in PARTS.items()}}
    for title, step in steps.items():
        runs = [quickest(step, folder / str(area_ha), area_ha) for area_ha in (64, 640)]
        small, large = (np.array(run.stdout.split(), float) for run in runs)
        seconds, memory = large / small
        figures += [
            Figure(f"{title}, 64 ha, CPU s", small[0]),
            Figure(f"{title}, 64 ha, whole process, MB", runs[0].peak_mb),
            Figure(f"{title}, 640 ha, whole process, MB", runs[1].peak_mb),
            Figure(f"{title}, time of 640 over 64 ha", seconds, at_most=IN_STEP),
            Figure(f"{title}, allocations of 640 over 64 ha", memory, at_most=IN_STEP),
        ]
    return figures


def main() -> None:
    if sys.argv[1:]:
        work(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]))
        return
    with tempfile.TemporaryDirectory() as name:
        peers = [*against_pypi(Path(name, "grid")), *against_pyogrio(Path(name, "spots"))]
        report("Task map files", [*peers, *growth(Path(name))])


if __name__ == "__main__":
    main()

"""Time and memory of buffers round outlines that were logged as 30,000 points."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

import numpy as np
import shapely

from benchmarks.harness import Figure, Process, report, run_python
from prescription.base.frame import LocalFrame
from prescription.taskmap import read_map

FIXES = 30_000
BUFFER_M = 5
FRAME = LocalFrame(-106.63, 52.13)


def oval(count: int, scatter_m: float = 0.0, size: float = 1.0) -> np.ndarray:
    """Fixes round 3.7 ha at full size, in local metres."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    path = size * np.column_stack([125 * np.cos(angles), 95 * np.sin(angles)])
    return path + np.random.default_rng(0).normal(0, scatter_m, path.shape)


def written(shape: shapely.Geometry, path: Path) -> Path:
    path.write_text(json.dumps(FRAME.shapes_from_local(shape).__geo_interface__))
    return path


def build(
    boundary: shapely.Geometry, flag: str, zone: shapely.Geometry | None = None
) -> tuple[Process, shapely.Geometry]:
    """A whole build with a buffer, and the ground that it may spray."""
    with tempfile.TemporaryDirectory() as name:
        folder, random = Path(name), np.random.default_rng(0)
        places = FRAME.from_local(*(oval(40) * random.uniform(0.5, 0.9, (40, 1))).T)
        rows = np.column_stack([*places, random.poisson(30, 40)])
        np.savetxt(folder / "counts.csv", rows, "%.7f", ",", header="lon,lat,count", comments="")
        flags = ["--boundary", written(boundary, folder / "boundary.geojson"), flag, BUFFER_M]
        flags += ["--no-spray", written(zone, folder / "zone.geojson")] if zone else []
        flags += ["--quadrat", 0.25, "--out", folder / "out"]
        run = run_python("-m", "weedrx", "build", folder / "counts.csv", *flags)
        field = read_map(folder / "out").taskmap.field
        return run, field.frame.shapes_from_local(field.sprayable, FRAME.crs)


def main() -> None:
    plain = shapely.Polygon(oval(100))
    usual, _ = build(plain, "--edge-buffer")
    figures = [Figure("An outline of 100 points, s", usual.seconds)]
    for scatter_m in (0, 0.02, 0.3):
        edge, pond = oval(FIXES, scatter_m), oval(FIXES, scatter_m, 0.3)
        jobs = {
            "Track as the boundary": (edge, shapely.LineString(edge), "--edge-buffer", None),
            "Hole": (pond, shapely.Polygon(plain.exterior, [pond]), "--buffer", None),
            "Walk round a pond": (pond, plain, "--buffer", shapely.LineString(pond)),
        }
        for title, (fixes, *job) in jobs.items():
            run, ground = build(*job)
            shapely.prepare(ground)
            # Files keep positions to the millimetre.
            near = shapely.dwithin(ground, shapely.points(fixes), BUFFER_M - 0.001)
            title += f", scatter {scatter_m:g} m"
            figures += [
                Figure(f"{title}, s", run.seconds),
                Figure(f"{title}, time / that of 100 points", run.seconds / usual.seconds, None, 5),
                Figure(f"{title}, peak MB", run.peak_mb, at_most=1000),
                Figure(f"{title}, fixes nearer than {BUFFER_M} m to spray", near.sum(), at_most=0),
            ]
    report(f"Builds with a {BUFFER_M} m buffer round {FIXES:,} points", figures)


if __name__ == "__main__":
    main()

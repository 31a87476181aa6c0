"""Finding weeds in pictures: how well, on labelled photographs, and how fast, on generated ones.

The parts `rows` and `examples` need WeedMap's sugar-beet mosaics (Sa et al. 2018), which are for
non-commercial use only. Give their folder with --beet or WEEDRX_BEET: beet-N.tif (bands nir, green
and red) and beet-N-truth.tif (0 soil, 1 crop, 2 weed, 255 unseen). Without it they run on a
generated row crop.
"""

from __future__ import annotations

import argparse
import math
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import rasterio
import shapely
from PIL import Image
from rasterio.transform import Affine
from rasterio.windows import Window
from scipy import ndimage

from benchmarks.fields import as_flags
from benchmarks.harness import DATA, Figure, report, run_python
from prescription import Job, build
from prescription.base.messages import Remarks
from prescription.files.raster import open_raster
from prescription.imagery.detection.examples import Examples, auc
from prescription.imagery.detection.finding import surveyed
from prescription.imagery.detection.generated import WEED, Scene, paint, write_picture
from prescription.imagery.detection.judging import Judge
from prescription.imagery.detection.mosaic import detect
from prescription.imagery.detection.options import PictureOptions
from prescription.imagery.detection.picture import Picture
from prescription.imagery.detection.scratch import Pixels, merged
from prescription.taskmap import read_map

FRAME_PIXEL_M = 0.002
PLANT_PIXELS = 20
"""A labelled blob of fewer pixels is a speck of the labelling, and no plant."""

NOZZLE_M, BEND_M = 0.5, 50.0
SPOT_SPRAYING = {"spray_above": "any", "margin": 0.1, "sprayer": "pwm", "boom": 24, "sections": 48}
DRAWS = 10
_EIGHT = np.ones((3, 3))
_UNSEEN = 255

_MERELY_DECODE = """
import sys, rasterio
with rasterio.Env(GDAL_CACHEMAX=2**26), rasterio.open(sys.argv[1]) as raster:
    for _, window in raster.block_windows(1):
        raster.read(window=window)
"""


@dataclass(frozen=True)
class Mosaic:
    name: str
    bands: Pixels
    truth: Pixels
    pixel_m: float
    names: tuple[str, ...]

    def write(self, folder: Path) -> Path:
        return write_picture(folder / "picture.tif", self.bands, self.pixel_m, names=self.names)


def detected(picture: Path, **settings: object) -> Pixels:
    out = picture.with_name("weeds.tif")
    detect(picture, PictureOptions(**settings), out, Remarks())
    with rasterio.open(out) as raster:
        return raster.read(1) == 1


def green_figures(folder: Path) -> list[Figure]:
    """A plant is found if a tenth of it is marked."""
    figures, targets = [], {"soy": (97, 2), "sorghum": (None, None), "fallow": (None, None)}
    for name, (least_found, most_ground) in targets.items():
        sums = np.zeros(4)
        for path in sorted((DATA / "imagery" / name).glob("*[0-9].*g")):
            bands = np.asarray(Image.open(path).convert("RGB")).transpose(2, 0, 1)
            truth = np.asarray(Image.open(path.with_name(f"{path.stem}-truth.png")))
            marked = detected(write_picture(folder / "a.tif", bands, FRAME_PIXEL_M), detect="green")
            labels = ndimage.label((truth > 0) & (truth < _UNSEEN), _EIGHT)[0].ravel()
            sizes, hits = np.bincount(labels)[1:], np.bincount(labels, marked.ravel())[1:]
            plants, ground = sizes >= PLANT_PIXELS, marked[truth == 0]
            sums += (plants & (hits >= sizes / 10)).sum(), plants.sum(), ground.sum(), ground.size
            if not plants.any():
                share = 100 * ground.mean()
                figures.append(Figure(f"{path.stem}, bare: called green, %", share, at_most=0.5))
        figures += [
            Figure(f"{name}: plants found, %", 100 * sums[0] / sums[1], at_least=least_found),
            Figure(f"{name}: ground called green, %", 100 * sums[2] / sums[3], at_most=most_ground),
        ]
    share = (
        100
        * detected(
            write_picture(folder / "a.tif", _bare_soy(), FRAME_PIXEL_M), detect="green"
        ).mean()
    )
    return [*figures, Figure("soy's bare ground alone: called green, %", share, at_most=0.5)]


def _bare_soy() -> Pixels:
    """A picture pieced together from the frames' squares that lie well clear of any plant."""
    squares = []
    for path in sorted((DATA / "imagery" / "soy").glob("*.jpg")):
        frame = np.asarray(Image.open(path))
        near = ndimage.maximum_filter(
            np.asarray(Image.open(f"{path.with_suffix('')}-truth.png")), 21
        )
        for row, column in 128 * np.argwhere(merged(near > 0, 128, 128) == 0):
            squares.append(frame[row : row + 128, column : column + 128])
    side = math.isqrt(len(squares))
    lines = [np.hstack(squares[at * side : (at + 1) * side]) for at in range(side)]
    return np.vstack(lines).transpose(2, 0, 1)


def mosaics(beet: Path | None) -> Iterator[Mosaic]:
    if beet is None:
        scene = Scene(size_m=(40, 30), pixel_m=0.01, row_spacing_m=0.5, heading_deg=45, weeds_m2=12)
        yield Mosaic("Generated", *paint(scene), scene.pixel_m, ("red", "green", "blue"))
        return
    for path in sorted(beet.glob("beet-*[0-9].tif")):
        with (
            rasterio.open(path) as picture,
            rasterio.open(f"{path.with_suffix('')}-truth.tif") as labels,
        ):
            truth = labels.read(1)
            bands = picture.read() * (truth != _UNSEEN)
            yield Mosaic(path.stem, bands, truth, picture.res[0], picture.descriptions)


def with_two_directions(mosaic: Mosaic) -> Mosaic:
    """The southern half mirrored, which turns rows that run north-east through a right angle."""

    def turned(values: Pixels) -> Pixels:
        half = values.shape[-2] // 2
        return np.concatenate([values[..., :half, :], values[..., half:, ::-1]], axis=-2)

    name = f"{mosaic.name}, two directions"
    return replace(mosaic, name=name, bands=turned(mosaic.bands), truth=turned(mosaic.truth))


def bent(mosaic: Mosaic) -> Mosaic:
    """Warped so that lines that run north-east become arcs."""
    (height, width), radius = mosaic.truth.shape, BEND_M / mosaic.pixel_m
    y, x = (np.float32(at - at.mean()) for at in np.ogrid[:height, :width])
    along, across = (x - y) / 2**0.5, (x + y) / 2**0.5 + radius
    along, across = radius * np.arctan2(along, across), np.hypot(along, across) - radius
    rows = np.rint((across - along) / 2**0.5 + height / 2).astype(np.int32)
    columns = np.rint((across + along) / 2**0.5 + width / 2).astype(np.int32)
    is_off = (rows < 0) | (rows >= height) | (columns < 0) | (columns >= width)
    at = rows.clip(0, height - 1), columns.clip(0, width - 1)
    bands, truth = mosaic.bands[:, *at] * ~is_off, np.where(is_off, _UNSEEN, mosaic.truth[at])
    return replace(mosaic, name=f"{mosaic.name}, bent", bands=bands, truth=truth.astype(np.uint8))


def exported_coverage(raster: Path, mosaic: Mosaic, **settings: object) -> tuple[int, int, float]:
    """In the shapefile: plants and all labelled blobs that are 90% sprayed, and % of the ground."""
    out = raster.with_name("build")
    build(Job.parse(SPOT_SPRAYING | settings | {"survey": raster, "out": out}), force=True)
    taskmap = read_map(out / "shapefile").taskmap
    with rasterio.open(raster) as dataset:
        transform, crs = dataset.transform, dataset.crs.to_string()

    def is_sprayed(rows: Pixels, columns: Pixels) -> Pixels:
        x, y = transform @ (columns + 0.5, rows + 0.5)
        return taskmap.rates_at(*taskmap.field.frame.to_local(x, y, crs)) > 0

    labels = ndimage.label(mosaic.truth == WEED, _EIGHT)[0]
    pixels = np.nonzero(labels)
    sizes, hits = (np.bincount(labels[pixels], it)[1:] for it in (None, is_sprayed(*pixels)))
    is_covered = hits >= 0.9 * sizes
    ground = is_sprayed(*(7 * at for at in np.nonzero(mosaic.truth[::7, ::7] != _UNSEEN)))
    return (is_covered & (sizes >= PLANT_PIXELS)).sum(), is_covered.sum(), 100 * ground.mean()


def rows_figures(folder: Path, beet: Path | None) -> list[Figure]:
    figures = []
    for plain in mosaics(beet):
        for mosaic, most in ((plain, 5), (with_two_directions(plain), 10), (bent(plain), 10)):
            labels = write_picture(
                folder / "labels.tif", mosaic.truth[None], mosaic.pixel_m, nodata=_UNSEEN
            )
            perfect = exported_coverage(labels, mosaic, band_means="mask", weed_codes=str(WEED))
            ours, name = exported_coverage(mosaic.write(folder), mosaic, detect="rows"), mosaic.name
            figures += [
                Figure(
                    f"{name}: plants covered, % of perfect", 100 * ours[0] / perfect[0], at_least=92
                ),
                Figure(f"{name}: the same with specks, %", 100 * ours[1] / perfect[1]),
                Figure(f"{name}: ground sprayed with perfect labels, %", perfect[2]),
                Figure(f"{name}: more ground sprayed, points", ours[2] - perfect[2], at_most=most),
            ]
    return figures


def example_scores(judge: Judge, mosaic: Mosaic) -> Pixels:
    """The mean AUC of the classifier, and of the share of each square that is marked as weed.

    A square of 0.5 m is weedy from 2% cover. Examples have 5% or none, and are not scored.
    """
    side, whole = round(NOZZLE_M / mosaic.pixel_m), judge.picture.whole
    squares = np.nonzero(merged(mosaic.truth != _UNSEEN, side, side) > 0.999)
    cover = merged(mosaic.truth == WEED, side, side)[squares]
    centres, kinds = np.array(squares) * side + side // 2, (cover >= 0.05, cover == 0)
    features = judge.features(whole.coarser(judge.spot, judge.spot))[0][*centres // judge.spot]
    scores = []
    for random in map(np.random.default_rng, range(DRAWS)):
        chosen = np.concatenate([random.choice(np.flatnonzero(it), 10, False) for it in kinds])
        marked = Examples("", shapely.points(centres[::-1, chosen].T), np.arange(20) < 10)
        taught = judge.taught(marked, Remarks())[0]
        shares = merged(taught.verdict(whole).classes == 1, side, side)[squares]
        is_weedy = np.delete(cover, chosen) >= 0.02
        found = taught.classifier.chance(features), shares
        scores.append([auc(np.delete(it, chosen), is_weedy) for it in found])
    return np.mean(scores, axis=0)


def examples_figures(folder: Path, beet: Path | None) -> list[Figure]:
    figures, options = [], PictureOptions(detect="examples")
    for mosaic in mosaics(beet):
        with open_raster(mosaic.write(folder)) as raster:
            picture = Picture.of(raster, (mosaic.pixel_m,) * 2, Remarks())
            with surveyed(picture, options, Remarks()) as (with_rows, _):
                for judge, least in ((with_rows, 0.9), (replace(with_rows, rows=None), 0.82)):
                    name = f"{mosaic.name}, {'with' if judge.rows else 'without'} rows"
                    of_chance, of_map = example_scores(judge, mosaic)
                    figures += [
                        Figure(f"{name}: AUC of the classifier", of_chance, at_least=least),
                        Figure(f"{name}: AUC of the share marked as weed", of_map),
                    ]
    return figures


def write_mosaic(path: Path, area_ha: float, spacing_m: float | None) -> Path:
    """A 2 cm RGBA mosaic, tiled and deflated as OpenDroneMap writes it, from a repeated scene."""
    step, pixel_m = 2048, 0.02
    bands = paint(Scene(size_m=(step * pixel_m,) * 2, row_spacing_m=spacing_m, patch_m=8))[0]
    bands = np.concatenate([bands, np.full_like(bands[:1], 255)])
    side = round(100 * math.sqrt(area_ha) / pixel_m)
    layout = {"tiled": True, "blockxsize": 512, "blockysize": 512, "bigtiff": "yes"}
    layout |= {"compress": "deflate", "predictor": 2, "zlevel": 1, "num_threads": "all_cpus"}
    place = "EPSG:32632", Affine(pixel_m, 0, 500_000, 0, -pixel_m, 5_600_000)
    with rasterio.open(path, "w", "GTiff", side, side, 4, *place, "uint8", **layout) as raster:
        for top in range(0, side, step):
            for left in range(0, side, step):
                part = bands[:, : side - top, : side - left]
                raster.write(part, window=Window(left, top, part.shape[2], part.shape[1]))
    return path


def speed_figures(folder: Path, area_ha: float) -> list[Figure]:
    """Whole commands, start-up included, beside a fresh Python that only decodes the file."""
    figures = []
    for method, spacing_m, most in (("green", None, 1.5), ("rows", 0.5, 8)):
        picture = write_mosaic(folder / "mosaic.tif", area_ha, spacing_m)
        decoding_s = run_python("-c", _MERELY_DECODE, picture).seconds
        out = "--out", folder / f"{method}.tif"
        seconds = run_python("-m", "weedrx", "detect", picture, "--detect", method, *out).seconds
        name = f"{method} on {area_ha:g} ha at 2 cm"
        figures += [
            Figure(f"{name}: merely decoding, s", decoding_s),
            Figure(f"{name}: detect, s", seconds),
            Figure(f"{name}: detect over decoding", seconds / decoding_s, at_most=most),
        ]
    return figures


def size_figures(folder: Path, area_ha: float) -> list[Figure]:
    """Whole builds by rows: by profit for eight sections, and by rule for single nozzles."""
    jobs = {"profit": {"sprayer": "pwm", "sections": 8}, "rule": SPOT_SPRAYING}
    figures, seconds = [], {}
    for size_ha in area_ha / 10, area_ha:
        picture = write_mosaic(folder / "mosaic.tif", size_ha, 0.5)
        for way, job in jobs.items():
            out = folder / f"{way}-{size_ha}"
            flags = as_flags(job | {"survey": picture, "detect": "rows", "out": out})
            done, name = run_python("-m", "weedrx", "build", *flags), f"By {way}"
            seconds[way, size_ha] = done.seconds
            figures += [
                Figure(f"{name}, {size_ha:g} ha at 2 cm: build, s", done.seconds),
                Figure(f"{name}, {size_ha:g} ha: peak memory, MB", done.peak_mb, at_most=2000),
            ]
    for way in jobs:
        ratio = seconds[way, area_ha] / seconds[way, area_ha / 10]
        figures.append(Figure(f"By {way}: ten times the pixels over once", ratio, at_most=11))
    return figures


def main() -> None:
    parts = {
        "green": lambda folder: green_figures(folder),
        "rows": lambda folder: rows_figures(folder, options.beet),
        "examples": lambda folder: examples_figures(folder, options.beet),
        "speed": lambda folder: speed_figures(folder, options.hectares or 20),
        "size": lambda folder: size_figures(folder, options.hectares or 50),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    parser.add_argument("--beet", type=Path, default=os.environ.get("WEEDRX_BEET"))
    parser.add_argument(
        "--hectares", type=float, help="for speed and size; 50 ha needs 3 GB of disk"
    )
    options, figures = parser.parse_args(), []
    for part in options.only:
        with tempfile.TemporaryDirectory() as name:
            figures += parts[part](Path(name))
    report("Finding weeds in pictures", figures)


if __name__ == "__main__":
    main()

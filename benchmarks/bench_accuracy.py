"""How well the controller follows a map: `python -m benchmarks.bench_accuracy [--all]`.

With `--all` it prints the tables of docs/methods/benchmarks.md, which take 48 replays.
"""

from __future__ import annotations

import sys
from itertools import product

from benchmarks.harness import Figure, report
from benchmarks.maps import demo_map, patchy_map
from hardware_sim import ReplayOptions, Score, replay
from prescription.base.options import flag_of
from prescription.base.parallel import run_all

MAPS = {"Demo map": demo_map, "Patchy on/off map": patchy_map}
# Hardi and Raven consoles take rates in steps too coarse for undiluted product, and are refused.
MACHINES = [
    *product(("pwm", "pressure"), ("isobus", "aog-rc", "hardi", "raven")),
    *product(("injection",), ("isobus", "aog-rc")),
]

CARRIED = {"antenna_ahead": 4.5}
TRAILED = {"antenna_ahead": 7.5, "hitch_ahead": 6.5, "trailer_axle_ahead": 1.5}
ANTENNAS = [
    {"antenna_ahead": 2.0},
    {"antenna_ahead": 4.5, "axle_ahead": 2.0},
    CARRIED,
    {"antenna_ahead": 4.5, "dual_antenna": True},
    TRAILED,
    {"antenna_ahead": 2.0, "antenna_height": 3.5, "roll": 5},
    {"fix_rate": 1},
    {"antenna_ahead": 4.5, "fix_rate": 1},
    {"antenna_ahead": 2.0, "boom": 18, "speed": 18},
]

Case = tuple[str, str, str]


def _score(run: tuple[Case, bool]) -> Score:
    (name, boom, protocol), looks_ahead = run
    options = ReplayOptions(protocol=protocol, look_ahead=None if looks_ahead else 0)
    return replay(MAPS[name](boom), options).score


def _scores(cases: list[Case]) -> dict[Case, tuple[Score, Score]]:
    """Each case with the default look-ahead, and with none."""
    runs, scores = list(product(cases, (True, False))), {}
    for index, score in run_all(_score, runs):
        if isinstance(score, Exception):
            raise score
        scores[runs[index]] = score
        print(f"{len(scores)} of {len(runs)} replays done", file=sys.stderr)
    return {case: (scores[case, True], scores[case, False]) for case in cases}


def _row(score: Score, blind: Score) -> str:
    median_m = score.median_change_m
    cells = (
        f"{score.share_within_10pct:.1%}",
        f"{score.share_of_target_within_10pct:.1%}",
        f"{score.volume_error:+.1%}",
        "not made" if median_m is None else f"{median_m:.2f}",
        f"{score.misapplied_m2 / blind.misapplied_m2:.0%}",
        f"{score.keep_out_sprayed_m2:g}",
    )
    return "|".join(cells)


def print_tables() -> None:
    scores = _scores([(name, *machine) for machine in MACHINES for name in MAPS])
    for name in MAPS:
        print(f"\n### {name}\n")
        print(
            "|Boom|Console|Within 10%|Of sprayed ground|Volume|Change, m|Misapplied|Keep-out, m²|"
        )
        print("|---|---|---:|---:|---:|---:|---:|---:|")
        for boom, protocol in MACHINES:
            print(f"|{boom}|{protocol}|{_row(*scores[name, boom, protocol])}|")


def print_antenna_table() -> None:
    print("\n|Flags|Within 10%|Over the boundary, m²|In holes and zones, m²|\n|---|---:|---:|---:|")
    for given in ANTENNAS:
        score = replay(demo_map("pwm"), ReplayOptions(**given)).score
        flags = " ".join(flag_of(k) + (f" {v:g}" * (v is not True)) for k, v in given.items())
        over_m2 = score.keep_out_m2["outside"]
        within_m2 = score.keep_out_sprayed_m2 - over_m2
        print(f"|`{flags}`|{score.share_within_10pct:.1%}|{over_m2:g}|{within_m2:g}|")


def main() -> None:
    figures = []
    for (name, *_), (score, blind) in _scores([(name, "pwm", "isobus") for name in MAPS]).items():
        median_m = score.median_change_m
        measured = [
            ("area within 10% of its rate, %", 100 * score.share_within_10pct, 95, None),
            ("covered ground within 10%, %", 100 * score.share_of_covered_within_10pct, 98, None),
            ("volume error, %", 100 * score.volume_error, -2, 2),
            ("median change from its edge, m", 1e3 if median_m is None else median_m, None, 0.5),
            (
                "misapplied area, % of that with no look-ahead",
                100 * score.misapplied_m2 / blind.misapplied_m2,
                None,
                70,
            ),
        ]
        # The targets are set for the demo map; the harder one is reported beside it.
        figures += [
            Figure(f"{name}: {label}", value, *(limits if MAPS[name] is demo_map else ()))
            for label, value, *limits in measured
        ]
        figures.append(
            Figure(f"{name}: keep-out sprayed, m²", score.keep_out_sprayed_m2, at_most=0)
        )
    for label, given in (("Boom 4.5 m behind the axle", CARRIED), ("Trailed boom", TRAILED)):
        over_m2 = replay(demo_map("pwm"), ReplayOptions(**given)).score.keep_out_m2["outside"]
        figures.append(Figure(f"{label}: over the boundary, m²", over_m2, at_most=0))
    report("Demo field, PWM boom, ISOBUS, RTK at 10 Hz, 12 km/h", figures)


if __name__ == "__main__":
    if "--all" in sys.argv:
        print_tables()
        print_antenna_table()
    else:
        main()

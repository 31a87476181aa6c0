"""Do the intervals of `trial`, `scales` and `dose-fit` cover as claimed, and is `trial` quick?

Run as `python -m benchmarks.bench_trials [TRIALS [FIRST_SEED]]`.
"""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

from benchmarks import generated_trials as truth
from benchmarks.harness import DATA, Figure, report, run_python
from geostats.nested import Nesting
from geostats.nested_correlation import correlate_scales
from geostats.threads import serial_blas
from prescription.trials import fit_amounts, fit_counts
from prescription.trials.strips.models import compare_models
from prescription.trials.strips.returns import best_returns

OPTIMA_KG_HA = {"unlike sites": (95, 130, 170), "like sites": (130, 130, 130)}
CANDIDATES = np.linspace(0, 202, 405)
DOSES = np.repeat([0, 0.25, 0.5, 1, 2, 4, 8], 4)


def within(value, interval):
    return interval[0] <= value <= interval[1]


def one_trial(optima, seed):
    """Hurley's design cut down to 24 strips and 216 points."""
    curves = truth.curves_with(optima)
    with serial_blas():
        comparison = compare_models(truth.strip_trial(curves, seed, replicates=4, segments=9))
        found = best_returns(
            comparison.responses,
            CANDIDATES,
            price_per_t=truth.PRICE_PER_T,
            cost=truth.COST_PER_KG,
            recommended=truth.RECOMMENDED_KG_HA,
        )
    rates = np.array([best.rate for best in found.sites])
    usual, uniform, variable = (
        truth.true_return(curves, found.shares, plan)
        for plan in (truth.RECOMMENDED_KG_HA, found.uniform.rate, rates)
    )
    first, second, _ = found.gains.values()
    return {
        "each site's best rate": np.mean(
            [within(at, best.interval) for at, best in zip(optima, found.sites, strict=True)]
        ),
        "the best uniform rate": within(found.shares @ optima, found.uniform.interval),
        "the gain from recommended to uniform": within(uniform - usual, first.interval),
        "the gain from uniform to variable": within(variable - uniform, second.interval),
        "error": np.mean(rates - optima),
        "fitted": second.fitted - (variable - uniform),
        "expected": second.expected - (variable - uniform),
        "differ": comparison.sites_differ.p_value < 0.05,
        "ratio": next(test for test in comparison.tests if test.restricted == 5).p_value < 0.05,
        "pays": comparison.sites_differ.p_value < 0.05 and second.interval[0] > 0,
    }


def one_survey(seed):
    """Twenty stations of eight samples, with correlations of 0.7, 0 and -0.4."""
    nesting = Nesting.of(truth.nested_stages("a a a b b c c d", 20))
    sizes, correlations = (1.0, 0.6, 0.3), (0.7, 0.0, -0.4)
    matrices = [
        size * np.array([[1, r], [r, 1]]) for size, r in zip(sizes, correlations, strict=True)
    ]
    found = correlate_scales(
        *truth.nested_values(nesting, matrices, np.random.default_rng(seed)).T, nesting
    )
    pairs = zip(correlations, found, strict=True)
    return [within(r, at.interval) for r, at in pairs if at.interval]


def one_dose_trial(seed):
    """ED50 1 and slope 2: weights, then counts whose pots differ more than chance."""
    generator, left = np.random.default_rng(seed), 1 / (1 + DOSES**2)
    weights = fit_amounts(DOSES, 1 + 9 * left + generator.normal(0, 0.7, len(DOSES)))
    alive = np.where(DOSES > 0, generator.beta(20 * left, 20 * (1 - left) + 1e-9), 1)
    counts = fit_counts(DOSES, generator.binomial(30, alive), np.full(len(DOSES), 30))
    return [
        within(dose, curve.effective_dose(share).interval)
        for curve in (weights, counts)
        for share, dose in ((0.5, 1), (0.9, 3))
    ]


def coverage(name, hits):
    """The target is what a true 95% exceeds in 199 runs of 200."""
    least = stats.binom.ppf(0.005, len(hits), 0.95) / len(hits)
    return Figure(f"{name}: covered, %", 100 * np.mean(hits), at_least=round(100 * least, 1))


def trial_figures(name, results, *, alike):
    false_alarms = round(100 * stats.binom.ppf(0.995, len(results), 0.05) / len(results), 1)
    by_key = {key: np.array([result[key] for result in results], float) for key in results[0]}
    error, fitted, expected, differ, ratio, pays = (
        by_key.pop(key).mean() for key in ("error", "fitted", "expected", "differ", "ratio", "pays")
    )
    return [
        *(coverage(f"Trial, {name}, {key}", hits) for key, hits in by_key.items()),
        Figure(f"Trial, {name}: mean error of the best rates, kg/ha", error, -6, 6),
        Figure(f"Trial, {name}: bias of the gain from varying on the curves, per ha", fitted),
        Figure(f"Trial, {name}: bias of its expected gain, per ha", expected),
        Figure(
            f"Trial, {name}: sites found to differ, %",
            100 * differ,
            at_most=false_alarms if alike else None,
        ),
        Figure(f"Trial, {name}: the same by the paper's likelihood ratio, %", 100 * ratio),
        Figure(f"Trial, {name}: varying said to pay, %", 100 * pays),
    ]


def main(trials=300, first_seed=0):
    seeds = np.arange(first_seed, first_seed + trials)
    year = run_python(
        *("-m", "weedrx", "trial", DATA / "surveys/lasrosas_corn.csv", "--where", "year=1999"),
        *("--rate-column", "nitro", "--zones", "topo", "--yield-unit", "q/ha", "--json"),
        *("--crop-price", "68.5", "--input-price", "0.4348"),
    )
    figures = [
        Figure("Las Rosas 1999, five models of 1,738 points: seconds", year.seconds, at_most=45),
        Figure("Las Rosas 1999: peak MB", year.peak_mb),
    ]
    with ProcessPoolExecutor() as pool:
        for index, (name, optima) in enumerate(OPTIMA_KG_HA.items()):
            results = pool.map(one_trial, [optima] * trials, seeds + index * trials)
            figures += trial_figures(name, list(results), alike=len(set(optima)) == 1)
        hits = np.concatenate(list(pool.map(one_survey, seeds)))
        figures.append(coverage("Scales, the correlations", hits))
        doses = np.array(list(pool.map(one_dose_trial, seeds)))
    names = ("weights, ED50", "weights, ED90", "overdispersed counts, ED50", "those counts, ED90")
    figures += [coverage(f"Dose, {name}", hits) for name, hits in zip(names, doses.T, strict=True)]
    report(f"Trials: 95% intervals on generated data, {trials} trials of each kind", figures)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

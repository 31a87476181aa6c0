"""Table 5 of Metcalfe et al. (2016), recovered from surveys generated with its components."""

from __future__ import annotations

import numpy as np

from benchmarks.generated_trials import nested_stages, nested_values
from benchmarks.papers.sections import Section, table
from geostats import GeostatsError, Nesting, fit_components

SCALES = ("50 m and more", "20 m", "7.3 m", "2.7 m", "1 m (residual)")
COMPONENTS = np.array([1.9759, 0.4916, 0.1759, -0.0176, 0.2700])
STANDARD_ERRORS = np.array([1.0951, 0.2126, 0.0816, 0.0609, 0.0679])
# Nine stations of 14 quadrats. The branching is our choice, made to match the table's d.f.
NESTING = Nesting.of(nested_stages("aaa aaa aab aba aca baa baa bab bba bbb caa caa cab cba", 9))


def estimates(surveys: int, *, negative: bool) -> np.ndarray:
    """The components of each generated survey whose likelihood has a maximum."""
    generator, found = np.random.default_rng(2016), []
    for _ in range(surveys):
        values = nested_values(NESTING, COMPONENTS, generator)[:, 0]
        try:
            found.append(fit_components(values, NESTING, negative=negative).variances)
        except GeostatsError:
            continue
    return np.array(found)


def run(surveys: int = 300) -> Section:
    free, bounded = estimates(surveys, negative=True), estimates(surveys, negative=False)
    means, spreads = free.mean(axis=0), free.std(axis=0, ddof=1)
    errors = spreads / np.sqrt(len(free))
    designed = np.sqrt(np.linalg.inv(NESTING.information(COMPONENTS)).diagonal())
    rows = [
        [
            name,
            f"{COMPONENTS[at]:.4f}",
            f"{means[at]:.3f} ± {errors[at]:.3f}",
            f"{bounded[:, at].mean():.3f}",
            *(f"{column[at]:.4f}" for column in (STANDARD_ERRORS, designed, spreads)),
        ]
        for at, name in enumerate(SCALES)
    ]
    rows.append(["Surveys with a maximum", "", str(len(free)), str(len(bounded)), "", "", ""])
    header = (
        "Scale|Published component|Ours, `--negative`|Ours, default|Published standard error"
        "|Ours, from the design †|Spread of our estimates"
    )
    return Section((table(header, rows),))

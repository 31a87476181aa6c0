"""Table 5 of Metcalfe et al. (2016), recovered from surveys generated with its components."""

from __future__ import annotations

import numpy as np

from benchmarks.generated_trials import nested_stages, nested_values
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


def run(surveys: int = 300) -> str:
    """A Markdown section that sets our figures beside the published ones."""
    free, bounded = estimates(surveys, negative=True), estimates(surveys, negative=False)
    means, spreads = free.mean(axis=0), free.std(axis=0, ddof=1)
    errors = spreads / np.sqrt(len(free))
    designed = np.sqrt(np.linalg.inv(NESTING.information(COMPONENTS)).diagonal())
    table = "\n".join(
        f"|{name}|{COMPONENTS[i]:.4f}|{means[i]:.3f} ± {errors[i]:.3f}|{bounded[:, i].mean():.3f}"
        f"|{STANDARD_ERRORS[i]:.4f}|{designed[i]:.4f}|{spreads[i]:.4f}|"
        for i, name in enumerate(SCALES)
    )
    header = (
        "|Scale|Published component|Ours, `--negative`|Ours, default|Published standard error"
        "|Ours, from the design|Spread of our estimates|"
    )
    return f"""\
## Metcalfe et al. (2016): components of variance

The paper's counts are not published. We generated {surveys} surveys of 126 quadrats with the
components of its Table 5 and fitted each by REML; {len(free)} had a maximum with negative
components allowed. Our components are means over the surveys, ± their standard error.

{header}
|---|---:|---:|---:|---:|---:|---:|
{table}

The largest gap from a published component is {np.abs((means - COMPONENTS) / errors).max():.1f} \
standard errors of our mean. That shows that the
estimator recovers what went in, and says nothing about the paper's field. The default keeps
components at 0 or more, which lifts the one at 2.7 m and lowers its neighbours.

The agreement of the standard errors is partly our calibration: our copy of the paper lacks the
figure of its design, so we chose a branching of 14 quadrats that matches the table's degrees of
freedom. Ours come from the expected information; the paper does not say which it used.
"""


if __name__ == "__main__":
    print(run())

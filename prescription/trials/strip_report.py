"""A strip trial's outcome in words, tables and JSON."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from prescription.remarks import listing
from prescription.trials.application import Application
from prescription.trials.findings import Listing, p_text, p_words
from prescription.trials.harvest import Harvest
from prescription.trials.response import ERRORS, QUESTIONS, Comparison
from prescription.trials.returns import BestRate, Gain, Returns, step_title
from prescription.units import Measure, yield_measure


@dataclass(frozen=True, eq=False)
class Outcome:
    """All that an analysis worked out."""

    application: Application
    comparison: Comparison
    returns: Returns

    @property
    def harvest(self) -> Harvest:
        """The points, with the sites that the advice is for."""
        return self.comparison.responses.harvest

    @property
    def yields(self) -> Measure:
        """The measure in which yields are shown."""
        return yield_measure(self.application.options.bushel)

    def yield_t_ha(self, site: int, rate: float) -> float:
        """A site's mean yield, had all of it got one rate."""
        responses = self.comparison.responses
        return float(responses.coefficients[site] @ rate ** np.arange(3) + responses.offsets[site])

    def conclusions(self) -> list[str]:
        """What to do, and how sure that is."""
        show, gains, uniform = self.application.show, self.returns.gains, self.returns.uniform
        one_rate = f"{show(uniform.rate)} (95% interval {self._span(uniform)})"
        varying, p_value = gains["uniform_to_variable"], self.comparison.sites_differ_p
        rates = [best.rate for best in self.returns.sites]
        if p_value is None:
            lines = [f"The best rate is {one_rate}."]
        elif p_value < 0.05 and varying.interval[0] > 0:
            lines = [
                f"Varying the rate by site, from {self.application.number(min(rates))} to "
                f"{show(max(rates))}, pays if doing so costs less than it gains: "
                f"{self._money(varying)} over the best uniform rate.",
                f"The sites respond differently ({p_words(p_value)}). The best uniform rate is "
                f"{one_rate}.",
            ]
        else:
            differ = (
                "respond differently" if p_value < 0.05 else "are not shown to respond differently"
            )
            lines = [
                f"One rate will do: {one_rate}.",
                f"The sites {differ} ({p_words(p_value)}). Varying the rate by site, as the task "
                f"map does, is not shown to pay: it gains {self._money(varying)}.",
            ]
        if (usual := self.application.recommended) is not None:
            lines.append(
                f"Changing from the recommended {show(usual)} to the best uniform rate gains "
                f"{self._money(gains['recommended_to_uniform'])}."
            )
        return [
            *lines,
            "This is one season in one field: another year's weather may move the rates.",
        ]

    def warnings(self) -> Iterator[str]:
        """Where the trial was too narrow, or the curves are not of the usual shape."""
        names, highest = np.array(self.harvest.site_names), self.harvest.rate.max()
        rates = np.array([best.rate for best in self.returns.sites])
        if not self.application.is_herbicide and (at_top := rates >= highest).any():
            yield (
                f"The best rate is the highest tested at site {listing(names[at_top])}, so a "
                "higher one may pay more. Test higher rates next time."
            )
        if (convex := self.comparison.responses.coefficients[:, 2] > 0).any():
            yield (
                f"The curve bends upward at site {listing(names[convex])}, which crops rarely do. "
                "Its best rate can only be an end of the range."
            )

    def listings(self) -> list[Listing]:
        """The models, the tests, the sites and the gains."""
        models = Listing(
            "Models",
            ["", "Errors", "Sites", "Parameters", "Log-likelihood"],
            [
                [
                    str(number),
                    ERRORS[number],
                    str(it.sites),
                    str(it.parameters),
                    f"{it.log_likelihood:.1f}",
                ]
                for number, it in self.comparison.models.items()
            ],
            "Numbered as by Hurley et al. (2004), and fitted by maximum likelihood. Rates and "
            "gains come from the fullest, by REML. Of its error of {sd_t_ha:.2f} t/ha, "
            "{spatial:.0%} is spatial (range {range_m:.0f} m), {strip:.0%} goes with the strip, "
            "{treatment:.0%} with the rate, and {nugget:.0%} is nugget.".format(
                **self.comparison.responses.errors()
            ),
            left=2,
        )
        tests = Listing(
            "Likelihood-ratio tests",
            ["Question", "Models", "Statistic", "d.f.", "p"],
            [
                [
                    QUESTIONS[test.restricted, test.full],
                    f"{test.restricted} v {test.full}",
                    f"{test.statistic:.1f}",
                    str(test.degrees_of_freedom),
                    p_text(test.p_value),
                ]
                for test in self.comparison.tests
            ],
            "A small p says yes.",
        )
        return [models, tests, self._sites_listing(), self._gains_listing()]

    def figures(self) -> dict[str, Any]:
        """For JSON, in metric units."""
        responses, returns = self.comparison.responses, self.returns
        errors = np.sqrt(responses.covariance.diagonal()).reshape(-1, 3)
        sites = [
            {
                "name": self.harvest.site_names[site],
                "share": float(returns.shares[site]),
                **asdict(best),
                "yield_t_ha": self.yield_t_ha(site, best.rate),
                "coefficients": responses.coefficients[site].tolist(),
                "standard_errors": errors[site].tolist(),
            }
            for site, best in enumerate(returns.sites)
        ]
        return {
            "rate_unit": self.application.measure.metric,
            "currency": self.application.options.currency,
            "points": len(self.harvest.rate),
            "points_fitted": self.comparison.points,
            "strips": int(self.harvest.strip.max() + 1),
            "rates_tested": np.unique(self.harvest.rate).tolist(),
            "recommended": self.application.recommended,
            "uniform": asdict(returns.uniform),
            "sites": sites,
            "gains_per_ha": {step: asdict(gain) for step, gain in returns.gains.items()},
            "models": [{"model": n, **asdict(it)} for n, it in self.comparison.models.items()],
            "tests": [asdict(test) for test in self.comparison.tests],
            "errors": responses.errors(),
        }

    def _span(self, best: BestRate) -> str:
        return " to ".join(map(self.application.number, best.interval))

    def _money(self, gain: Gain) -> str:
        money = self.application.money
        ends = " to ".join(map(money, gain.interval))
        return f"{money(gain.expected)} {self.application.money_unit} ({ends})"

    def _sites_listing(self) -> Listing:
        application, system = self.application, self.application.options.units
        rows = [
            [
                self.harvest.site_names[site],
                f"{self.returns.shares[site]:.0%}",
                application.number(best.rate),
                self._span(best),
                f"{self.yields.convert(self.yield_t_ha(site, best.rate), system):,.2f}",
            ]
            for site, best in enumerate(self.returns.sites)
        ]
        uniform = self.returns.uniform
        whole = sum(
            share * self.yield_t_ha(site, uniform.rate)
            for site, share in enumerate(self.returns.shares)
        )
        last = ["One rate", "100%", application.number(uniform.rate), self._span(uniform)]
        return Listing(
            f"Best rates ({application.unit})",
            ["Site", "Share", "Best rate", "95% interval", f"Yield ({self.yields.unit(system)})"],
            [*rows, [*last, f"{self.yields.convert(whole, system):,.2f}"]],
            "Rates and their intervals stay within the rates tested."
            + " No dose is above label, or under what one tank can give."
            * application.is_herbicide,
        )

    def _gains_listing(self) -> Listing:
        money = self.application.money
        return Listing(
            f"Gains ({self.application.money_unit})",
            ["Change", "On the curves", "Expected", "95% interval"],
            [
                [
                    step_title(step),
                    money(it.fitted),
                    money(it.expected),
                    " to ".join(map(money, it.interval)),
                ]
                for step, it in self.returns.gains.items()
            ],
            "The fitted curves flatter the rates chosen from them; the expected gain allows for "
            "that. The costs of the trial and of varying the rate are not deducted.",
        )

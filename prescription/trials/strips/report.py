"""A strip trial's result in words, tables and JSON."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from prescription.base.messages import listing
from prescription.base.units import Measure, yield_measure
from prescription.trials.findings import SIGNIFICANT_P, Listing, p_text, p_words
from prescription.trials.strips.harvest import Harvest
from prescription.trials.strips.models import ERRORS, QUESTIONS, ModelComparison
from prescription.trials.strips.returns import BestRate, Gain, Returns, step_title
from prescription.trials.strips.treatment import VariedInput


@dataclass(frozen=True, eq=False)
class TrialResult:
    """All that an analysis worked out."""

    varied: VariedInput
    comparison: ModelComparison
    returns: Returns

    @property
    def harvest(self) -> Harvest:
        """The points, with the sites that the advice is for."""
        return self.comparison.responses.harvest

    @property
    def yields(self) -> Measure:
        """The measure in which yields are shown."""
        return yield_measure(self.varied.options.bushel)

    @property
    def varying_pays(self) -> bool:
        """Whether the sites are shown to differ, and their own rates to gain."""
        test, gain = self.comparison.sites_differ, self.returns.gains["uniform_to_variable"]
        return test is not None and test.p_value < SIGNIFICANT_P and gain.interval[0] > 0

    def yield_t_ha(self, site: int, rate: float) -> float:
        """A site's mean yield, had all of it got one rate."""
        responses = self.comparison.responses
        return float(responses.coefficients[site] @ rate ** np.arange(3) + responses.offsets[site])

    def conclusions(self) -> list[str]:
        """What to do, and how sure that is."""
        show, gains, uniform = self.varied.show, self.returns.gains, self.returns.uniform
        one_rate = f"{show(uniform.rate)} (95% interval {self._span(uniform)})"
        varying, test = gains["uniform_to_variable"], self.comparison.sites_differ
        rates = [best.rate for best in self.returns.sites]
        if test is None:
            lines = [f"The best rate is {one_rate}."]
        elif self.varying_pays:
            lines = [
                f"Varying the rate by site, from {self.varied.number(min(rates))} to "
                f"{show(max(rates))}, pays if doing so costs less than it gains: "
                f"{self._money(varying)} over the best uniform rate.",
                f"The sites respond differently ({p_words(test.p_value)}). The best uniform rate "
                f"is {one_rate}.",
            ]
        else:
            differ = "respond" if test.p_value < SIGNIFICANT_P else "are not shown to respond"
            lines = [
                f"One rate will do: {one_rate}.",
                f"The sites {differ} differently ({p_words(test.p_value)}). Varying the rate by "
                "site, as the prescription map does, is not shown to pay: it gains "
                f"{self._money(varying)}.",
            ]
        if (usual := self.varied.recommended) is not None:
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
        if not self.varied.is_herbicide and (at_top := rates >= highest).any():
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
        return [
            self._models_listing(),
            self._tests_listing(),
            self._sites_listing(),
            self._gains_listing(),
        ]

    def numbers(self) -> dict[str, Any]:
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
            "rate_unit": self.varied.measure.metric,
            "currency": self.varied.options.currency,
            "points": len(self.harvest.rate),
            "points_fitted": self.comparison.points,
            "strips": int(self.harvest.strip.max() + 1),
            "rates_tested": np.unique(self.harvest.rate).tolist(),
            "recommended": self.varied.recommended,
            "uniform": asdict(returns.uniform),
            "sites": sites,
            "gains_per_ha": {step: asdict(gain) for step, gain in returns.gains.items()},
            "models": [{"model": n, **asdict(it)} for n, it in self.comparison.models.items()],
            "sites_differ": self.comparison.sites_differ and asdict(self.comparison.sites_differ),
            "varying_pays": self.varying_pays,
            "tests": [asdict(test) for test in self.comparison.tests],
            "errors": responses.errors(),
        }

    def _span(self, best: BestRate) -> str:
        return " to ".join(map(self.varied.number, best.interval))

    def _money(self, gain: Gain) -> str:
        money = self.varied.money
        ends = " to ".join(map(money, gain.interval))
        return f"{money(gain.expected)} {self.varied.money_unit} ({ends})"

    def _models_listing(self) -> Listing:
        return Listing(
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
            word_columns=2,
        )

    def _tests_listing(self) -> Listing:
        rows = [
            [
                QUESTIONS[test.restricted, test.full],
                f"{test.restricted} v {test.full}",
                f"{test.statistic:.1f}",
                str(test.degrees_of_freedom),
                p_text(test.p_value),
            ]
            for test in self.comparison.tests
        ]
        if strict := self.comparison.sites_differ:
            freedom = "{}, {:.0f}".format(*strict.degrees_of_freedom)
            question = "For the advice: do sites differ?"
            rows.append(
                [question, "F test", f"{strict.statistic:.2f}", freedom, p_text(strict.p_value)]
            )
        return Listing(
            "Tests",
            ["Question", "Models", "Statistic", "d.f.", "p"],
            rows,
            "A small p says yes. Models are compared by likelihood ratio, as in the paper, which "
            "says yes too often in a small trial. The advice follows the F test, which allows for "
            "the variances being estimates.",
        )

    def _sites_listing(self) -> Listing:
        varied, system = self.varied, self.varied.options.units
        rows = [
            [
                self.harvest.site_names[site],
                f"{self.returns.shares[site]:.0%}",
                varied.number(best.rate),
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
        last = ["One rate", "100%", varied.number(uniform.rate), self._span(uniform)]
        return Listing(
            f"Best rates ({varied.unit})",
            ["Site", "Share", "Best rate", "95% interval", f"Yield ({self.yields.unit(system)})"],
            [*rows, [*last, f"{self.yields.convert(whole, system):,.2f}"]],
            "Rates and their intervals stay within the rates tested."
            + " No dose is above label, or under what one tank can give." * varied.is_herbicide,
        )

    def _gains_listing(self) -> Listing:
        money = self.varied.money
        return Listing(
            f"Gains ({self.varied.money_unit})",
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

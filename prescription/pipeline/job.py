"""The job: every setting of a build."""

from __future__ import annotations

from pathlib import Path

from prescription.agronomy.options import (
    AgronomyOptions,
    CostOptions,
    CropOptions,
    ProductOptions,
    SeasonOptions,
)
from prescription.base.options import Options, option
from prescription.base.units import LENGTH, UnitSystem
from prescription.decision.options import DoseOptions, MachineOptions, RiskOptions
from prescription.decision.rule import Rule
from prescription.decision.rule_options import RuleOptions
from prescription.density.options import DensityOptions
from prescription.imagery.options import DenseMapOptions, Needs
from prescription.taskmap.options import ExportOptions


class GeneralOptions(Options):
    """Input, output and units."""

    title = "General"

    survey: Path | None = option(None, "The weed counts or drone map.", metavar="FILE")
    out: Path | None = option(None, "The build folder to write.", metavar="DIR")
    edits: Path | None = option(
        None,
        "Polygons whose column 'rate' overrules the map: 0, a rate such as 120 L/ha, or a share of "
        "the label rate such as 60%. Later ones win.",
        metavar="FILE",
    )
    units: UnitSystem = option(
        "metric",
        "With us, bare numbers and all output are in feet, acres, gal/ac, mph and bushels. A "
        'number may always carry its own unit, as in "90 ft".',
        metavar="SYSTEM",
    )
    cell: float = option(
        1.0,
        "Side of the cells on which density and dose are worked out.",
        metavar="M",
        measure=LENGTH,
        ge=0.1,
        le=50,
    )


# Help and job files follow this order, so the parts of AgronomyOptions are listed too.
class Job(
    GeneralOptions,
    RuleOptions,
    DenseMapOptions,
    AgronomyOptions,
    CropOptions,
    ProductOptions,
    CostOptions,
    MachineOptions,
    DoseOptions,
    ExportOptions,
    SeasonOptions,
    RiskOptions,
    DensityOptions,
):
    """Every setting of a build. Each is a flag of `weedrx build` and a key of the job file.

    `Job(boom=24)` takes metric values. `Job.parse({"boom": "90 ft"}, file=path)` reads them as
    users give them, over those in a job file, and explains what does not fit.
    """

    @property
    def rule(self) -> Rule:
        """The rule of a job that is by rule."""
        return self.rule_for(self.carrier)

    @property
    def needs(self) -> Needs:
        """What the way of choosing doses needs to know of the weeds."""
        if not self.by_rule:
            return Needs()
        rule = self.rule
        class_order = None if rule.amount == "density" else rule.class_names
        return Needs(True, class_order, lists_classes=bool(rule.class_doses))

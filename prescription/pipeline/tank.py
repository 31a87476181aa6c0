"""The job's tank mix, which needs no crop or price."""

from __future__ import annotations

from prescription.agronomy.assumptions import tank_named
from prescription.agronomy.catalogue import crop_called
from prescription.agronomy.tank import Tank
from prescription.base.errors import InputError
from prescription.base.messages import Remarks
from prescription.base.units import VOLUME_RATE
from prescription.decision.doses import with_least_water
from prescription.pipeline.job import Job
from prescription.taskmap.recipe import Recipe


def recipe_of(job: Job) -> Recipe:
    """What the user said of the tank and the crop. No default stands in for either."""
    crop = crop_called(job.crop) if "crop" in job.model_fields_set else None
    if (tank := tank_named(job)) is None:
        name = crop.name if crop else ""
        return Recipe("", name, 0.0, 0.0, job.carrier, cautions=job.caution, tank_l=job.tank_size)
    if crop:
        tank.check_crop(crop)
    return recipe_for(tank, crop.name if crop else "", job)


def recipe_for(tank: Tank, crop: str, job: Job) -> Recipe:
    """A tank's recipe, with the water that its labels ask for, if the sprayer can apply it."""
    recipe = tank.recipe(crop, with_least_water(job, tank).carrier)
    if job.sprayer == "injection" and not recipe.product_l_ha:
        raise InputError(
            "{--sprayer injection} meters a liquid product. Give its {--product-rate} first, such "
            'as "1.2 l/ha"; for a dry product, give the rate of its stock solution.',
            "product_rate",
        )
    return recipe


def with_label_water(job: Job) -> Job:
    """The job, with at least the water that the labels of its products ask for."""
    tank = tank_named(job)
    return with_least_water(job, tank) if tank else job


def tank_remarks(job: Job, tank: Tank | None = None) -> Remarks:
    """The cautions of a tank, by default the job's own, and any change to the water volume."""
    if (tank := tank or tank_named(job)) is None:
        return Remarks(warnings=list(job.caution))
    remarks = tank.remarks()
    if tank.least_water_l_ha > job.least_carrier_l_ha:
        remarks.note(
            "The label of {name} asks for at least {least:.4g} of water, so no rate is lower.",
            name=tank.name,
            least=VOLUME_RATE.of(tank.least_water_l_ha),
        )
    return remarks

"""Generated strip trials and nested surveys whose truth is known. None is a real field."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from prescription.trials.strips.harvest import Harvest

# The design, prices and error structure of Hurley et al. (2004): Hanska, model 4 of table 3.
RATES_KG_HA = np.array([0.0, 67, 101, 134, 168, 202])
PRICE_PER_T, COST_PER_KG, RECOMMENDED_KG_HA = 98.21, 0.374, 140.0
NUGGET, SPATIAL, STRIP, RANGE_M, SD_T_HA = 0.26, 0.58, 0.16, 27.1, 1.23


def curves_with(optima_kg_ha, bend=1.2e-4):
    """Coefficients (sites, 3) of quadratics in t/ha that pay best at these rates."""
    optima = np.asarray(optima_kg_ha, float)
    slopes = COST_PER_KG / PRICE_PER_T + 2 * bend * optima
    return np.column_stack([6 + 0.3 * np.arange(len(optima)), slopes, np.full(len(optima), -bend)])


def true_return(curves, shares, rates):
    """Money per ha from one rate, or one for each site."""
    rates = np.broadcast_to(rates, len(curves))
    yields = np.sum(curves * rates[:, None] ** np.arange(3), axis=1)
    return float(shares @ (PRICE_PER_T * yields - COST_PER_KG * rates))


def strip_trial(curves, seed, *, replicates=6, segments=17, sd_t_ha=SD_T_HA) -> Harvest:
    """Strips of 4.6 m run north in segments of 15.2 m. Sites are bands across them."""
    generator = np.random.default_rng(seed)
    by_strip = np.concatenate([generator.permutation(RATES_KG_HA) for _ in range(replicates)])
    strip, step = np.indices((len(by_strip), segments)).reshape(2, -1)
    xy_m, site = np.column_stack([4.6 * strip, 15.2 * step]), step * len(curves) // segments
    correlation = SPATIAL * np.exp(-cdist(xy_m, xy_m, "sqeuclidean") / RANGE_M**2)
    correlation += NUGGET * np.eye(len(strip)) + STRIP * (strip[:, None] == strip)
    log_sd = generator.normal(0, 0.15, len(curves))[site]
    log_sd += generator.normal(0, 0.15, len(by_strip))[strip]
    error = np.linalg.cholesky(correlation) @ generator.standard_normal(len(strip))
    rate = by_strip[strip]
    mean = np.sum(curves[site] * rate[:, None] ** np.arange(3), axis=1)
    names = [str(number + 1) for number in range(len(curves))]
    return Harvest(xy_m, mean + sd_t_ha * np.exp(log_sd) * error, rate, strip, site, names)


def nested_stages(motif, stations):
    """Labels for `Nesting.of`. A motif holds one word for each sample, a letter for each stage."""
    words = motif.split()
    stages = [[word[stage] for word in words] * stations for stage in range(len(words[0]))]
    return [np.repeat(np.arange(stations), len(words)).tolist(), *stages]


def nested_values(nesting, matrices, generator):
    """A column for each variable, given each scale's variance or covariance matrix."""
    groups = [nesting.groups(scale) for scale in range(len(matrices))]
    covariance = sum(
        np.kron(matrix, group[:, None] == group)
        for matrix, group in zip(matrices, groups, strict=True)
    )
    values = np.linalg.cholesky(covariance) @ generator.standard_normal(len(covariance))
    return values.reshape(-1, len(nesting)).T

"""Loadings on the scale of a latent response: a column's linear predictor, plus its noise."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats, Mask
from ..._model.fitted import FittedModel
from ..._model.parameters import Parameters
from .item_information import about_predictors
from .support import levels_by_family

# The noise that a link implies behind a categorical answer. The logistic curve is within 0.01 of
# the normal one with sd 1.702, so logit loadings compare with those of polychoric correlations.
_LINK_VARIANCES = {"logit": 1.702**2, "probit": 1.0, "cloglog": np.pi**2 / 6}


class Standardized(NamedTuple):
    components: Floats
    communalities: Floats
    response_sd: Floats  # of each column
    factor_sd: Floats


def _link_variances(parameters: Parameters) -> Floats:
    """The noise variance that each column's link implies, or NaN if it is not categorical."""
    levels, families = levels_by_family(parameters), parameters.families
    known = [_LINK_VARIANCES.get(f._link, np.nan) if levels[f] else np.nan for f, _ in families]
    return np.array(known)[families.index]


def has_response_scale(parameters: Parameters) -> Mask:
    """Whether a column's noise is the same in every row."""
    return parameters.families.linear | np.isfinite(_link_variances(parameters))


def standardize(model: FittedModel) -> Standardized:
    """The loadings on the scale of unit variances.

    Covariates are held fixed. Predictors add to the factors' variance.
    """
    parameters, components = model.parameters(), np.asarray(model.components)
    noise = _link_variances(parameters)
    if np.isnan(noise).any():
        # The variance of a working response at the average row; a Gaussian's dispersion.
        information = about_predictors(parameters, parameters.fixed[None, :, 0])[0]
        noise = np.where(np.isnan(noise), 1 / np.maximum(information, 1e-300), noise)
    mixing = model.total_mixing
    common = np.sum((components.T @ mixing) ** 2, axis=1)
    row_effect = np.sum(parameters.loadings[:, len(components) :] ** 2, axis=1)
    total = common + row_effect + noise
    factor_sd, response_sd = np.linalg.norm(mixing, axis=1), np.sqrt(total)
    scaled = factor_sd[:, None] * components / response_sd
    return Standardized(scaled, common / total, response_sd, factor_sd)

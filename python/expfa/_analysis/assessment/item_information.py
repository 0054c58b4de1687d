"""What an entry of weight 1 says about its linear predictor: i(eta) = E[l'(x, eta)^2]."""

import numpy as np

from ..._base.arrays import Floats
from ..._data.block import Block
from ..._model.fitted import FittedModel
from ..._model.parameters import Parameters
from ..prediction.scores import linear_predictors


def about_predictors(parameters: Parameters, eta: Floats) -> Floats:
    """Each column's information about its predictor. ``eta`` has a column for each."""
    return parameters.families.information(eta, parameters.family_params)


def about_factors(model: FittedModel, block: Block, scores: Floats) -> Floats:
    """The diagonal of each column's matrix i(eta) v v', for its loadings v."""
    per_entry = about_predictors(*linear_predictors(model, block, scores))
    return per_entry[:, :, None] * np.asarray(model.components).T ** 2

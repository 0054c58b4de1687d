"""How the core's parameters move with a model's free unknowns."""

from collections.abc import Sequence

from .._engine.parameter_map import ParameterMap
from .._model import FittedModel
from .._typing import Floats


def tangents(models: Sequence[FittedModel]) -> list[Floats]:
    """For each group, (columns, slots, unknowns). Some unknowns may be redundant."""
    parameters = models[0].parameters()
    return [ParameterMap.of(parameters.families, parameters.n_terms).moves()]

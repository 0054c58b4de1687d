"""How far the entries are from their fitted means."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._checks import check_choice, generator
from .._data import frames
from .._data.block import Block
from .._engine import posterior
from .._engine.parameters import Parameters
from .._estimator import FactorModel
from .._threads import serial_blas
from .._typing import Floats
from ..families._base import Family
from .deviance import explained_shares
from .entries import check_result_fits, collect_entries, predictor

_KINDS = ("pearson", "deviance", "quantile")


def _pearson(family: Family, x: Floats, eta: Floats, weights: Floats, shapes: Floats) -> Floats:
    deviation = np.sqrt(family._variance(eta, shapes) / weights)
    return (x - family._mean(eta, shapes)) / deviation


def _deviance(family: Family, x: Floats, eta: Floats, weights: Floats, shapes: Floats) -> Floats:
    size = np.sqrt(weights * family._deviance(x, eta, shapes))
    return np.copysign(size, x - family._mean(eta, shapes))


def _quantile(
    family: Family, x: Floats, eta: Floats, weights: Floats, uniform: Floats, shapes: Floats
) -> Floats:
    below, through = family._distribution(eta, shapes, weights).interval(x)
    # A probability cannot come closer than this to 1, so both tails stop at 8.2.
    return special.ndtri(np.clip(below + uniform * (through - below), 2**-53, 1 - 2**-53))


def _uniforms(seed: int, piece: Block) -> Floats:
    """An entry's draw depends on its place in the table, and not on how that is cut up."""
    bits = np.random.PCG64(seed)
    bits.advance(int(piece.first_row + piece.rows[0]) * piece.n_columns)
    return np.random.Generator(bits).random((piece.n_rows, piece.n_columns))


def _residuals(parameters: Parameters, ridge: float, kind: str, seed: int, piece: Block) -> Floats:
    values, weights, offsets = piece.entries()
    scores = posterior.modes(parameters, piece, score_precision=ridge)[:, : parameters.rank]
    eta = predictor(parameters, piece, offsets, scores)
    entries = values, eta, np.where(weights > 0, weights, 1)
    entrywise, shapes = parameters.families.entrywise, parameters.shapes
    if kind == "quantile":
        result = entrywise(_quantile, shapes, *entries, _uniforms(seed, piece))
    else:
        result = entrywise(_pearson if kind == "pearson" else _deviance, shapes, *entries)
    return np.where(weights > 0, result, np.nan)


class Residuals(FactorModel):
    def residuals(
        self,
        X: Any,
        kind: str = "deviance",
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        random_state: Any = None,
    ) -> Any:
        """Each entry's residual at its row's scores, scaled by its weight and dispersion.

        The scores come from the same entries, so with few columns a factor the residuals are
        narrower than a standard normal.

        Parameters
        ----------
        X, weights, offset, covariates
            As in `fit`.
        kind : {"deviance", "pearson", "quantile"}
            The signed root of the entry's deviance; its distance from the mean in standard
            deviations; or the normal quantile of its cumulative probability, drawn uniformly
            within the jump at a discrete value (Dunn and Smyth's randomised residual).
        random_state : int, generator or None
            Seeds those draws.

        Returns
        -------
        array or data frame of shape (n_samples, n_features)
            NaN where X is missing. It is dense, and lazy if X is a Dask array.
        """
        check_choice("kind", kind, _KINDS)
        seed = int(generator(random_state).integers(2**63))
        check_result_fits(self._source(X).array)
        parameters, table = self._rows(X, weights, offset, covariates)
        task = partial(_residuals, parameters, self._score_precision, kind, seed)
        width = table.n_columns + parameters.state_size()
        return frames.like(X, collect_entries(table, task, width, np.float64))

    def deviance_explained(
        self, X: Any, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> Floats:
        """The share of the deviance without factors that the first 1, 2, ... factors remove.

        Scores, loadings and dispersions are the model's. Intercepts, covariates' coefficients and
        thresholds are fitted to X anew for each number of factors, 0 included, since those of the
        full model are wrong for a part of it.

        Parameters
        ----------
        X, weights, offset, covariates
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_components,)
            Cumulative, in the order of `components_`.
        """
        parameters, table = self._rows(X, weights, offset, covariates)
        with serial_blas():
            return explained_shares(parameters, self._mixing, self._score_precision, table)

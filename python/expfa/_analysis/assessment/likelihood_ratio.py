"""The likelihood-ratio test of Gaussian columns against a free covariance matrix.

Both models are x ~ N(B u, S), for the fixed terms u. With missing entries the free one is fitted
by EM. Given P = S^-1 and the residuals r, those that a row lacks have the covariance P_mm^-1 and
the mean -P_mm^-1 P_mo r_o. With that mean filled in, the row's deviance is, up to a constant,

    r' P r + log det S + log det P_mm.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from sklearn.exceptions import ConvergenceWarning

from ..._base.arrays import Floats
from ..._base.checks import check_size, warn
from ..._base.triangles import symmetric
from ..._data.block import Block
from ..._data.table import Table
from ..._model.fitted import FittedModel
from .discrepancy import (
    Discrepancy,
    NoFitIndicesError,
    column_variances,
    refuse_weights,
)

_MOST_STEPS = 2000
_QUICK_STEPS = 50  # enough unless much is missing
_TOLERANCE = 1e-5  # of the deviance; EM gains a steady share of what is left
_LEAST_SHARE = 1e-9  # of a column's variance that the others leave unexplained


class _Normal(NamedTuple):
    slopes: Floats  # on (covariates, 1), of x less a fixed centre
    covariance: Floats


class _ExpectedMoments(NamedTuple):
    products: Floats  # of (x - centre, covariates, 1), with means for the missing
    spread: Floats  # the covariances of the missing
    log_determinants: float
    pairs: Floats  # how many rows have both columns


def _sums(centre: Floats, slopes: Floats, precision: Floats, block: Block) -> tuple[Any, ...]:
    if block.is_bare:
        products, none = block.cross_products(centre), np.zeros_like(precision)
        return products, none, 0.0, none + products[-1, -1]
    squares, log_determinants, others = block.native().gap_sums(
        centre, slopes, precision, block.threads
    )
    if others:
        refuse_weights()
    products, spread, pairs = map(symmetric, squares)
    p, size = len(slopes), sum(slopes.shape)
    return products[:size, :size], spread[:p, :p], log_determinants, pairs[:p, :p]


def _root(covariance: Floats) -> Floats:
    try:
        root = linalg.cholesky(covariance, lower=True)
    except linalg.LinAlgError:
        root = np.zeros_like(covariance)
    if np.any(np.diag(root) ** 2 <= _LEAST_SHARE * np.diag(covariance).clip(0)):
        raise NoFitIndicesError(
            "The chi-square needs a covariance matrix of full rank, in each group. Here there are "
            "too few rows for the columns, or a column is a combination of others."
        )
    return root


def _step(table: Table, centre: Floats, law: _Normal) -> tuple[float, _Normal, _ExpectedMoments]:
    """The deviance at ``law``, and the law after a step of EM."""
    p, root = len(centre), _root(law.covariance)
    precision = linalg.cho_solve((root, True), np.eye(p))
    sums = _ExpectedMoments(*table.reduce(partial(_sums, centre, law.slopes, precision)))
    products, n = sums.products, sums.products[-1, -1]

    def scatter(slopes: Floats) -> Floats:
        residual = np.hstack([np.eye(p), -slopes])
        return residual @ products @ residual.T

    deviance = np.sum(precision * scatter(law.slopes)) + 2 * n * np.log(np.diag(root)).sum()
    slopes = products[:p, p:] @ linalg.pinvh(products[p:, p:], rtol=_LEAST_SHARE)
    better = _Normal(slopes, (scatter(slopes) + sums.spread) / n)
    return float(deviance + sums.log_determinants), better, sums


def _saturate(
    table: Table, centre: Floats, start: _Normal, quick: bool
) -> tuple[float, float, _Normal]:
    """The deviances at the start and at the maximum, and the law there."""
    first, law, _ = _step(table, centre, start)
    last = first
    for _ in range(_QUICK_STEPS if quick else _MOST_STEPS):
        deviance, better, _ = _step(table, centre, law)
        if last - deviance < _TOLERANCE + 1e-13 * abs(deviance):
            break
        last, law = deviance, better
    else:
        message = "So much is missing that the saturated model did not converge."
        if quick:
            raise NoFitIndicesError(message)
        warn(f"{message} The chi-square cannot be trusted.", ConvergenceWarning)
    return first, deviance, law


def _srmr(model: _Normal, free: _Normal, terms: Floats, units: Floats) -> float:
    """The standardised root mean square residual of the columns' and covariates' moments.

    ``terms`` has the mean products of (covariates, 1), and ``units`` turns whitened covariates into
    their own.
    """
    mean = terms[-1]
    spread = terms - np.outer(mean, mean)
    with_own = spread[:, :-1] @ units
    own_sd = np.sqrt(np.sum(units * with_own[:-1], axis=0).clip(0))
    varies = own_sd > np.sqrt(_LEAST_SHARE) * np.linalg.norm(units, axis=0)
    fitted, observed = (
        law.covariance + law.slopes @ spread @ law.slopes.T for law in (model, free)
    )
    sd, gap = np.sqrt(np.diag(observed)), free.slopes - model.slopes
    squares = (
        np.sum(np.tril((observed - fitted) / np.outer(sd, sd)) ** 2)
        + np.sum((gap @ mean / sd) ** 2)
        + np.sum((gap @ with_own[:, varies] / np.outer(sd, own_sd[varies])) ** 2)
    )
    size = len(sd) + varies.sum()
    return float(np.sqrt(squares / (size * (size + 3) / 2)))


def _of_group(model: FittedModel, table: Table, quick: bool) -> Floats:
    """The chi-square, the moments, the baseline's chi-square and parameters, n SRMR, and n."""
    parameters = model.parameters()
    centre, p = np.ascontiguousarray(parameters.fixed[:, 0]), len(parameters.families)
    check_size("The chi-square's work space", (8, p, p), "Fit fewer columns.")
    noise = parameters.families.variance(centre, parameters.family_params)
    slopes = np.column_stack([parameters.fixed[:, 1:], np.zeros(p)])
    fitted = _Normal(slopes, parameters.loadings @ parameters.loadings.T + np.diag(noise))

    # Under independence a missing entry is filled with the centre, and adds nothing to the sums.
    sums = _ExpectedMoments(*table.reduce(partial(_sums, centre, 0 * slopes, np.eye(p))))
    counts, n = np.diag(sums.pairs), sums.products[-1, -1]
    variances = column_variances(model, counts, sums.products[-1, :p], np.diag(sums.products)[:p])
    independent = counts @ (np.log(variances) + 1)

    deviance, least, free = _saturate(table, centre, fitted, quick)
    terms = sums.products[p:, p:] / n
    n_terms = np.linalg.matrix_rank(terms, _LEAST_SHARE, hermitian=True)
    moments = np.count_nonzero(np.tril(sums.pairs)) + p * n_terms
    whitening = linalg.block_diag(model.schema.design.whitening, model.schema.predictors.whitening)
    srmr = _srmr(fitted, free, terms, np.linalg.inv(whitening))
    return np.array([deviance - least, moments, independent - least, 2 * p, n * srmr, n])


def likelihood_ratio(
    groups: Sequence[tuple[FittedModel, Table]], n_parameters: int, quick: bool
) -> Discrepancy:
    value, moments, baseline, own, srmr, n = np.sum([_of_group(*g, quick) for g in groups], axis=0)
    if moments < n_parameters:
        raise NoFitIndicesError(
            f"The model has {n_parameters} parameters for {moments:.0f} means and covariances, so "
            "it cannot be tested. Use fewer factors."
        )
    df, baseline_df = int(moments) - n_parameters, int(moments - own)
    value = max(value, 0.0)
    return Discrepancy("chi-square", value, df, baseline, baseline_df, srmr / n, n / len(groups))

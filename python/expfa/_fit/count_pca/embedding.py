"""The embedding: the principal components of log(1 + fitted means) at a common depth."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._base.arrays import Floats, Indices
from ..._base.identification import signs
from ..._base.native import core
from ..._data.block import Block
from ..._data.table import Table
from .alignment import composition_shift
from .rows import RowModel, beside, features_of

# The common depth, in typical rows. Deeper rows give rare markers more say, and noise too.
DEPTH = 4
# The axes come from about so many rows, and from the columns that vary most: so many, or so many
# for each component. More columns added noise to real embeddings, and no structure.
_SAMPLE = 8192
_COLUMNS = 512
_COLUMNS_A_COMPONENT = 10
# The variance of log(1 + mu) is under the mean of mu, so only the fullest columns are candidates.
_CANDIDATES_A_COLUMN = 8
_ROWS_TO_CHOOSE_BY = 256
_SPARE_AXES = 10


@dataclass(frozen=True)
class EmbeddingAxes:
    depth: float
    shift: Floats  # of the scores, for each whitened covariate
    columns: Indices
    means: Floats
    components: Floats  # over those columns
    variances: Floats
    total_variance: float


def _solved(model: RowModel, block: Block) -> Floats:
    """Each row's scores, covariates and level."""
    rows = model.solve(block)
    return beside(features_of(block, rows.scores), rows.levels)


def _row_terms(model: RowModel, shift: Floats, solved: Floats, threads: int) -> Floats:
    """Scores, level and 1, of each row as it would be with average covariates and no offset."""
    scores, levels = solved[:, : model.rank], solved[:, -1]
    # One covariate at a time: BLAS would round a row differently in another batch of rows.
    for covariate, slopes in zip(solved[:, model.rank : -1].T, shift, strict=True):
        scores = scores - np.outer(covariate, slopes)
    # A Poisson row's own level gives it a total of 1, unless covariates had a part in that.
    if model.unit_size is None and (len(shift) or model.columns.dispersion is not None):
        levels = -model.log_totals(scores, threads)
    return beside(scores, levels, 1)


def _column_terms(model: RowModel, depth: float, columns: Indices) -> Floats:
    loadings = model.columns.coefficients[columns, : model.rank]
    return beside(loadings, 1, model.columns.intercepts[columns] + np.log(depth))


def _listed(model: RowModel, block: Block) -> list[Floats]:
    return [_solved(model, block)]


def _varying_columns(model: RowModel, depth: float, sample: Floats) -> Indices:
    count = max(_COLUMNS, _COLUMNS_A_COMPONENT * model.rank)
    candidates = np.argsort(-model.columns.shares, kind="stable")[: _CANDIDATES_A_COLUMN * count]
    if len(candidates) > count:
        few = np.ascontiguousarray(sample[:: -(-len(sample) // _ROWS_TO_CHOOSE_BY)])
        values = core.softplus_products(few, _column_terms(model, depth, candidates), 1)
        values -= values.mean(axis=0)
        variances = np.einsum("ij,ij->j", values, values)
        candidates = candidates[np.argsort(-variances, kind="stable")[:count]]
    return np.sort(candidates)


def find_axes(
    model: RowModel, table: Table, typical_depth: float, rng: np.random.Generator
) -> tuple[EmbeddingAxes, Floats]:
    """The embedding's axes, and the terms of the rows that gave them, for `project`."""
    stride = table.n_rows // max(_SAMPLE, 4 * model.rank)
    rows = table.subsample(stride) if stride > 1 else table
    solved = np.vstack(rows.reduce(partial(_listed, model)))
    scores, covariates = solved[:, : model.rank], solved[:, model.rank : -1]
    shift = composition_shift(model.columns, scores, covariates)
    sample = _row_terms(model, shift, solved, 1)
    depth = DEPTH * typical_depth
    columns = _varying_columns(model, depth, sample)
    values = core.softplus_products(sample, _column_terms(model, depth, columns), table.threads)
    means = values.mean(axis=0, dtype=np.float64)
    values -= means.astype(values.dtype)

    # The scores nearly span the leading components, so subspace iteration starts from them.
    spare = rng.standard_normal((len(sample), _SPARE_AXES), np.float32)
    scores = np.hstack([sample[:, : model.rank], spare])
    for _ in range(2):
        basis = np.linalg.qr(values.T @ scores)[0]
        scores = values @ basis
    scores, freedom = scores.astype(np.float64), max(len(sample) - 1, 1)
    squares, vectors = np.linalg.eigh(scores.T @ scores)
    components = (basis @ vectors[:, ::-1][:, : model.rank]).T
    components *= signs(components.T)[:, None]
    variances = np.maximum(squares[::-1][: model.rank], 0) / freedom
    total = float(np.einsum("ij,ij->i", values, values).sum(dtype=np.float64)) / freedom
    return EmbeddingAxes(depth, shift, columns, means, components, variances, total), sample


def project(model: RowModel, axes: EmbeddingAxes, row_terms: Floats, threads: int) -> Floats:
    column_terms = _column_terms(model, axes.depth, axes.columns)
    result = core.project(row_terms, column_terms, axes.components.T, threads)
    result -= (axes.components @ axes.means).astype(result.dtype)
    return result


def embed(model: RowModel, axes: EmbeddingAxes, block: Block) -> Floats:
    terms = _row_terms(model, axes.shift, _solved(model, block), block.threads)
    return project(model, axes, terms, block.threads)

"""A fitted `CountPCA` as a plain value."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Floats, Indices
from ..._data.block import Block
from ..._model.schema import InputSchema
from .embedding import EmbeddingAxes
from .rows import RowModel


@dataclass(frozen=True)
class FittedCountPCA:
    schema: InputSchema
    columns: Indices  # those that were fitted, which are all that `rows` and `axes` know
    shares: Floats  # of every column, over the total of those
    rows: RowModel
    axes: EmbeddingAxes
    n_samples: int
    n_iter: int
    converged: bool

    def means(self, unmerged: RowModel, chosen: Indices, block: Block) -> Floats:
        """The fitted means of the chosen columns.

        A column that was not fitted has the same share of every row.
        """
        rows = unmerged.settle(block, self.rows.solve(block))
        places = np.searchsorted(self.columns, chosen)
        result = self.rows.means(block, rows, np.minimum(places, len(self.columns) - 1))
        rare = ~np.isin(chosen, self.columns)
        result[:, rare] = np.outer(rows.sizes, self.shares[chosen[rare]])
        return result

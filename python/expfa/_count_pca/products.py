"""Products of a block's non-zero counts with thin matrices. Nothing else here reads the data."""

from typing import NamedTuple

import numpy as np

from .._data.block import Block
from .._native import core
from .._typing import Floats


class Recoding(NamedTuple):
    """What stands in a product for the count x of row i and column j. By default, x itself."""

    row_scales: Floats | None = None  # log(1 + x row_scales[i])
    row_terms: Floats | None = None  # x / (1 + exp(row_terms[i] . column_terms[j]))
    column_terms: Floats | None = None


COUNTS = Recoding()


def times(block: Block, thin: Floats, recoding: Recoding = COUNTS) -> Floats:
    thin = np.ascontiguousarray(thin)
    return core.sparse_product(block.native(), thin, False, *recoding, block.threads)


def transposed_times(block: Block, thin: Floats, recoding: Recoding = COUNTS) -> Floats:
    thin = np.ascontiguousarray(thin)
    return core.sparse_product(block.native(), thin, True, *recoding, block.threads)

"""Products of a block's non-zero counts with thin matrices, which are all that sweeps read."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Floats, Indices
from ..._base.native import core
from ..._data.block import Block


class Recoding(NamedTuple):
    """What stands in a product for the count x of row i and column j. By default, x itself."""

    row_scales: Floats | None = None  # log(1 + x row_scales[i])
    row_terms: Floats | None = None  # x / (1 + exp(row_terms[i] . column_terms[j]))
    column_terms: Floats | None = None


COUNTS = Recoding()


@dataclass(frozen=True)
class _Narrowed(Block):
    chosen: Indices | None = None


def narrowed(columns: Indices, block: Block, _: Any = None) -> Block:
    """The block, of which the products now see only these columns. Nothing is copied."""
    return _Narrowed(
        **{field.name: getattr(block, field.name) for field in fields(Block)}, chosen=columns
    )


def _product(block: Block, thin: Floats, transposed: bool, recoding: Recoding) -> Floats:
    thin, chosen = np.ascontiguousarray(thin), getattr(block, "chosen", np.empty(0, np.intp))
    return core.sparse_product(block.native(), thin, transposed, chosen, *recoding, block.threads)


def times(block: Block, thin: Floats, recoding: Recoding = COUNTS) -> Floats:
    return _product(block, thin, False, recoding)


def transposed_times(block: Block, thin: Floats, recoding: Recoding = COUNTS) -> Floats:
    return _product(block, thin, True, recoding)

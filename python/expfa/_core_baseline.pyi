"""The interface of cpp/bindings. The module of every instruction set has the same one."""

from collections.abc import Sequence
from typing import ClassVar, final

from ._typing import Floats

has_openmp: bool
binds_threads: bool
simd: str
eigen_version: str

def default_threads() -> int: ...

# Data

@final
class Matrix: ...

def dense(array: Floats, /) -> Matrix: ...
def csr(values: Floats, indices: Floats, indptr: Floats, columns: int, /) -> Matrix: ...
def is_canonical(indices: Floats, indptr: Floats, stored: int, columns: int, /) -> bool: ...

@final
class Block:
    def __init__(
        self,
        values: Matrix,
        weights: Matrix | None,
        offsets: Matrix | None,
        row_offsets: Floats | None,
        covariates: Floats | None,
        frequencies: Floats | None,
        selection: Floats | None,
        may_have_nan: bool,
        /,
    ) -> None: ...

# The model

@final
class Families:
    def __init__(
        self, kernels: Sequence[tuple[str, str, Sequence[float], bool]], of_column: Floats, /
    ) -> None: ...

@final
class Model:
    def __init__(
        self, families: Families, coefficients: Floats, shapes: Floats, rank: int, /
    ) -> None: ...

def predictor_scales(model: Model, /) -> Floats: ...
def entry_terms(model: Model, inputs: Floats, /) -> Floats: ...
def hermite_grid(
    dimension: int, nodes: int, pruned_mass: float, limit: int, /
) -> tuple[Floats, Floats]: ...

# A model on a block

@final
class Gradient:
    at_mode: ClassVar[Gradient]
    laplace: ClassVar[Gradient]
    sampling: ClassVar[Gradient]
    simulated: ClassVar[Gradient]

@final
class Pass:
    def __init__(
        self, block: Block, model: Model, diagonal: bool, averaged: bool, threads: int, /
    ) -> None: ...
    def survey(self, with_columns: bool, /) -> tuple[Floats, Floats]: ...
    def update_rows(
        self,
        states: Floats,
        start: Floats | None,
        basis: Floats | None,
        tolerance: float,
        max_steps: int,
        prior: float,
    ) -> tuple[float, int]: ...
    def sum_columns(self, states: Floats) -> Floats: ...
    def integrate(
        self,
        states: Floats,
        points: Floats,
        weights: Floats,
        with_sums: bool,
        with_node_weights: bool,
    ) -> tuple[Floats, Floats, Floats]: ...
    def residual_product(self, basis: Floats, clip: float) -> Floats: ...
    def gradient(
        self, states: Floats, kind: Gradient, pool: Floats, draws: int, key: int
    ) -> Floats: ...
    def adam(
        self,
        states: Floats,
        table: Floats,
        leader: Floats,
        kind: Gradient,
        pool: Floats,
        draws: int,
        seed: int,
        batch_size: int,
        learning_rate: float,
        first_step: int,
        steps: int,
    ) -> None: ...

def column_steps(
    model: Model, diagonal: bool, sums: Floats, prior: Floats, threads: int, /
) -> Floats: ...

# CountPCA

def sparse_product(
    block: Block,
    thin: Floats,
    transposed: bool,
    row_scales: Floats | None,
    row_terms: Floats | None,
    column_terms: Floats | None,
    threads: int,
    /,
) -> Floats: ...
def bisect(points: Floats, weights: Floats, clusters: int, /) -> tuple[Floats, Floats]: ...
def regress(
    points: Floats,
    scatter: Floats,
    group_ends: Floats,
    group_means: Floats,
    group_squares: Floats,
    group_variances: Floats,
    crowding: Floats,
    sums: Floats,
    start: Floats,
    rates: Floats | None,
    saturation: Floats | None,
    prior: Floats,
    steps: int,
    tolerance: float,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats]: ...
def greatest_product(row_terms: Floats, column_terms: Floats, threads: int, /) -> Floats: ...
def project(row_terms: Floats, column_terms: Floats, axes: Floats, threads: int, /) -> Floats: ...

"""What `EFM` and `DMF` share: reading data, running a solver, and scoring rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data
from tqdm.auto import tqdm

from . import _diagnostics
from ._checks import (
    check_choice,
    check_integer,
    check_positive,
    check_size,
    generator,
    is_auto,
    name_columns,
)
from ._data import frames, intake
from ._data.block import Block
from ._data.covariates import Design
from ._data.facts import ColumnFacts
from ._data.table import Table
from ._engine import posterior
from ._engine.parameters import Parameters
from ._engine.survey import Inspector, survey, tally
from ._engine.task import Solution, Task
from ._threads import serial_blas, thread_count
from ._typing import Floats, Precision
from .families import _choice
from .families._base import Family
from .families._columns import ColumnFamilies

# Below this many entries single precision saves nothing.
_LEAST_MIXED_ENTRIES = 100_000


def _suits_single(facts: ColumnFacts) -> bool:
    """Whether float32 resolves every column, and its squares stay in range."""
    varies = facts.spread > 0
    size, spread = np.maximum(facts.maximum, -facts.minimum)[varies], facts.spread[varies]
    return bool(np.all((size < 1e3 * spread) & (size < 1e7) & (size > 1e-6)))


def _scores(
    parameters: Parameters, precisions: tuple[Precision, ...], ridge: float, block: Block
) -> Floats:
    pieces = posterior.state_pieces(parameters, block)
    rank = parameters.rank
    return np.vstack(
        [posterior.modes(parameters, piece, precisions, ridge)[:, :rank].copy() for piece in pieces]
    )


def _check_block(inspector: Inspector, block: Block, _: Any) -> Block:
    return inspector.ready(block)


class FactorModel(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """The public fitted attributes are the model: methods rebuild the parameters from them."""

    n_components: int
    family: Any
    size_factors: str | None
    n_init: int | str
    max_iter: int
    tol: float
    dtype: Any
    n_threads: int | None
    random_state: Any
    verbose: int

    # What subclasses supply

    @abstractmethod
    def _loading_precision(self, families: ColumnFamilies) -> Floats: ...

    @abstractmethod
    def _solve(self, task: Task, n_init: int | None) -> tuple[Task, Solution]: ...

    @abstractmethod
    def _identify(self, task: Task, solution: Solution) -> Parameters:
        """Sets `singular_values_` and the like, and returns the parameters to report."""

    @property
    @abstractmethod
    def _mixing(self) -> Floats:
        """Reported scores are ``z @ _mixing.T``, where z are those that the core works with."""

    @property
    def _score_precision(self) -> float:
        return 1.0

    def _check_options(self) -> None:
        check_integer("n_components", self.n_components, 0)
        check_choice("size_factors", self.size_factors, (None, "total"))
        if not is_auto(self.n_init):
            check_integer("n_init", self.n_init, 1)
        check_integer("max_iter", self.max_iter, 1)
        check_positive("tol", self.tol, or_zero=True)
        if self.n_threads not in (None, -1):
            check_integer("n_threads", self.n_threads, 1)
        if not isinstance(self.verbose, bool):
            check_integer("verbose", self.verbose, 0)
        if self.dtype not in (None, "float32", "float64", np.float32, np.float64, float):
            raise ValueError(f"dtype must be None, float32 or float64, not {self.dtype!r}.")

    # Fitting

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n_samples, n_features)
            NaN is missing. Memory maps, Zarr, HDF5 and Dask arrays and AnnData are read in blocks.
        y : ignored
        weights : array, optional
            Divides each entry's variance; 0 is missing. Its shape is (n_samples, n_features),
            (n_samples, 1), (1, n_features), or (n_samples,) for one a row.
        offset : array, optional
            Added to the linear predictor. It has the same shapes.
        covariates : array or data frame of shape (n_samples, n_covariates), optional
            Each gets a coefficient in every column. Text and categories are encoded.

        Returns
        -------
        self
        """
        self._check_options()
        # An error or an interrupt leaves an earlier fit as it was.
        draft = self._unfitted()
        with serial_blas():
            draft._fit(X, weights, offset, covariates)
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(vars(draft))
        return self

    def _unfitted(self, **changes: Any) -> Self:
        return type(self)(**{**self.get_params(deep=False), **changes})

    def _fit(self, X: Any, weights: Any, offset: Any, covariates: Any) -> None:
        task = self._task(X, weights, offset, covariates)
        self._notes = _diagnostics.warn_about_data(task, self._column_names)
        with tqdm(desc=type(self).__name__, unit=" sweeps", disable=not self.verbose) as bar:

            def report(objective: float) -> None:
                bar.set_postfix_str(f"objective {objective:.6f}", refresh=False)
                bar.update()

            n_init = None if is_auto(self.n_init) else int(self.n_init)
            task, solution = self._solve(replace(task, report=report), n_init)
        self._keep(task, solution)

    def _task(self, X: Any, weights: Any, offset: Any, covariates: Any) -> Task:
        """Reads and checks the data, and remembers what new rows will need."""
        source = intake.source(X)
        self._check_columns(X, source, reset=True)
        n, p = source.array.shape
        if self.n_components > min(n, p):
            raise ValueError(
                f"n_components={self.n_components} exceeds the smaller of n_samples={n} and "
                f"n_features={p}."
            )
        self._column_names, self._categories = source.names, source.categories
        self._design = Design.learn(covariates, n)
        self._needs_offset = offset is not None
        table = self._table(source.array, weights, offset, covariates)

        choices = _choice.requested(self.family, p, source.names)
        undecided = np.flatnonzero([_choice.needs_tally(choice) for choice in choices])
        tallies = tally(table, undecided)
        declared = {j: frames.level_values(c).tolist() for j, c in source.categories.items()}
        families = ColumnFamilies(_choice.settle(choices, tallies, declared, source.names))
        if self.size_factors and len(other := np.flatnonzero(families.where(_lacks_log_link))):
            raise ValueError(
                f'size_factors="total" needs the log link, which '
                f"{name_columns(other, source.names)} lack. Pass an offset instead."
            )

        found = survey(table, Inspector(families, source.names), bool(self.size_factors))
        if not found.facts.count.any():
            raise ValueError("X has no observed entry: all are NaN or have weight 0.")
        self._column_means = found.inspector.column_means
        self._suits_single = _suits_single(found.facts)
        self.families_ = families.of_column
        self.n_samples_ = n
        return Task(
            table=found.table,
            families=families,
            facts=replace(found.facts, tallies=np.array(tallies.counts, dtype=object)),
            constant=found.constant,
            n_fixed=1 + len(self._design.centre),
            rank=int(self.n_components),
            loading_precision=self._loading_precision(families),
            max_iter=self.max_iter,
            tol=self.tol,
            precisions=self._precisions(source.array),
            threads=thread_count(self.n_threads),
            rng=generator(0 if self.random_state is None else self.random_state),
            has_weights=weights is not None,
            has_offsets=offset is not None or bool(self.size_factors),
        )

    def _keep(self, task: Task, solution: Solution) -> None:
        self._set_parameters(self._identify(task, solution))
        self.objective_path_ = np.array(solution.path)
        self.n_iter_ = len(solution.path)
        self.converged_ = bool(solution.converged)
        self._notes += _diagnostics.warn_about_fit(task, solution, self._column_names)

    # Parameters and the attributes that report them

    def _set_parameters(self, parameters: Parameters) -> None:
        families = parameters.families
        self.components_ = np.ascontiguousarray(parameters.loadings.T)
        self.intercept_, self.coef_ = self._design.report(parameters.fixed)
        self.covariate_names_ = np.array(self._design.terms, dtype=object)
        self.dispersion_ = np.empty(len(families))
        self.thresholds_ = [np.empty(0)] * len(families)
        for family, columns in families:
            shapes = parameters.shapes[columns, : family._shape_size]
            self.dispersion_[columns] = family._dispersion(shapes)
            thresholds = family._thresholds(shapes)
            if thresholds.size:  # they absorb the intercept
                for j, cuts in zip(columns, thresholds, strict=True):
                    self.thresholds_[j], self.intercept_[j] = cuts - self.intercept_[j], 0.0

    def _parameters(self) -> Parameters:
        check_is_fitted(self)
        families = ColumnFamilies(self.families_)
        shapes = np.zeros((len(families), families.shape_size))
        for family, columns in families:
            if family._shape_size:
                thresholds = np.array([self.thresholds_[j] for j in columns])
                dispersion = np.asarray(self.dispersion_, dtype=float)[columns]
                shapes[columns, : family._shape_size] = family._shapes(dispersion, thresholds)
        fixed = self._design.whitened(np.asarray(self.intercept_), self.coef_)
        loadings = np.asarray(self.components_).T @ self._mixing
        return Parameters(families, np.hstack([fixed, loadings]), shapes, loadings.shape[1])

    # Reading data

    def _check_columns(self, X: Any, source: intake.Source, reset: bool) -> None:
        described = X if frames.is_frame(X) else np.broadcast_to(0.0, source.array.shape)
        validate_data(self, described, skip_check_array=True, reset=reset)
        if reset or None in (source.names, self._column_names):
            return
        # scikit-learn compares only names that are all strings, in frames.
        if source.names != self._column_names:
            raise ValueError("X must have the columns that fit saw, in the same order.")

    def _precisions(self, array: Any) -> tuple[Precision, ...]:
        if self.dtype is not None:
            return (np.dtype(self.dtype).type,)
        if array.dtype == np.float32:
            return (np.float32,) if self._suits_single else (np.float64,)
        large = array.shape[0] * array.shape[1] >= _LEAST_MIXED_ENTRIES
        return (np.float32, np.float64) if large and self._suits_single else (np.float64,)

    def _table(self, array: Any, weights: Any, offset: Any, covariates: Any) -> Table:
        if self._needs_offset and offset is None:
            raise ValueError(
                "The model was fitted with an offset, so it needs one here. "
                "Pass zeros if that is what you mean."
            )
        whitened = self._design.whiten(covariates, array.shape[0])
        threads = thread_count(self.n_threads)
        per_task = threads if self.n_threads not in (None, -1) else 1
        return intake.table(array, weights, offset, whitened, threads, per_task)

    def _source(self, X: Any) -> intake.Source:
        check_is_fitted(self)
        source = intake.source(X, self._categories)
        self._check_columns(X, source, reset=False)
        return source

    def _inspector(self, parameters: Parameters) -> Inspector:
        return Inspector(parameters.families, self._column_names, self._column_means)

    def _rows(self, X: Any, weights: Any, offset: Any, covariates: Any) -> tuple[Parameters, Table]:
        """The parameters, and new rows checked and given their size factors."""
        parameters = self._parameters()
        table = self._table(self._source(X).array, weights, offset, covariates)
        return parameters, table.map(partial(_check_block, self._inspector(parameters)))

    def _unobserved(self, n_rows: int, weights: Any, offset: Any, covariates: Any) -> Block:
        """Rows that have weights, offsets and covariates, and ones for values."""
        shape = n_rows, self.n_features_in_
        check_size("The result", shape, "Ask for fewer rows at a time.")
        weights = intake.load(intake.companion(weights, "weights", shape))
        offset = intake.load(intake.companion(offset, "offset", shape))
        block = self._table(np.broadcast_to(1.0, shape), weights, offset, covariates).whole
        assert block is not None
        anything = ColumnFamilies([_choice.NAMED["gaussian"]] * shape[1])
        return Inspector(anything, self._column_names).ready(block)

    # Scoring rows

    def transform(
        self, X: Any, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> Any:
        """Each row's scores: the maximum of its posterior, found independently of other rows.

        Parameters
        ----------
        X, weights, offset, covariates
            As in `fit`.

        Returns
        -------
        array of shape (n_samples, n_components)
            Lazy if X is a Dask array.
        """
        array = self._source(X).array
        parameters, precisions = self._parameters(), self._precisions(array)
        single = array.dtype == np.float32 if self.dtype is None else precisions[-1] is np.float32
        table = self._table(array, weights, offset, covariates)
        table = table.map(partial(_check_block, self._inspector(parameters)))
        scores = partial(_scores, parameters, precisions, self._score_precision)
        with serial_blas():
            mixed = partial(_mixed, scores, self._mixing)
            return table.collect(mixed, parameters.rank, np.float32 if single else np.float64)

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
    ) -> Any:
        """`fit`, then `transform` of the same rows.

        Returns
        -------
        array of shape (n_samples, n_components)
        """
        data = {"weights": weights, "offset": offset, "covariates": covariates}
        return self.fit(X, **data).transform(X, **data)

    def inverse_transform(self, Z: Any, *, offset: Any = None, covariates: Any = None) -> Floats:
        """The means of the entries, given scores.

        Parameters
        ----------
        Z : array of shape (n_samples, n_components)
        offset, covariates
            As in `fit`. With size factors the means are for a row of average total; an offset of
            the log of a row's total over that average gives its own.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
        """
        parameters = self._parameters()
        scores = self._check_scores(Z)
        block = self._unobserved(len(scores), None, offset, covariates)
        eta = block.entries().offsets + block.fixed_terms @ parameters.fixed.T
        return parameters.families.mean(eta + scores @ self.components_, parameters.shapes)

    def _check_scores(self, Z: Any) -> Floats:
        scores = np.asarray(Z, dtype=np.float64)
        rank = len(self.components_)
        if scores.ndim != 2 or scores.shape[1] != rank:
            raise ValueError(f"Z must have shape (n_samples, {rank}), not {scores.shape}.")
        if not np.isfinite(scores).all():
            raise ValueError("Z must be finite.")
        return scores

    # scikit-learn's protocol

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        family = _choice.NAMED.get(self.family) if isinstance(self.family, str) else self.family
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = True
        tags.input_tags.positive_only = isinstance(family, Family) and family._mean_range()[0] == 0
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _mixed(scores: Callable[[Block], Floats], mixing: Floats, block: Block) -> Floats:
    return np.asarray(scores(block) @ mixing.T)


def _lacks_log_link(family: Family) -> bool:
    return bool(family._link != "log")

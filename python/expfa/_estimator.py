"""What `EFM` and `DMF` share: running a solver, and scoring rows."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from tqdm.auto import tqdm

from . import _diagnostics
from ._checks import check_choice, check_integer, check_positive, generator, is_auto
from ._data.block import Block
from ._engine import posterior
from ._engine.parameters import Parameters
from ._engine.task import Solution, Task, worthwhile
from ._reading import Reading
from ._threads import serial_blas, thread_count
from ._typing import Floats, Precision
from .families import _choice
from .families._base import Family
from .families._columns import ColumnFamilies


def _scores(
    parameters: Parameters,
    precisions: tuple[Precision, ...],
    ridge: float,
    mixing: Floats,
    block: Block,
) -> Floats:
    pieces = posterior.state_pieces(parameters, block)
    states = (posterior.modes(parameters, piece, precisions, ridge) for piece in pieces)
    return np.vstack([state[:, : parameters.rank] @ mixing.T for state in states])


class FactorModel(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Reading):  # type: ignore[misc]
    n_init: int | str
    max_iter: int
    tol: float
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
        self._set_parameters(self._identify(task, solution))
        self._record(task, solution)

    def _task(self, X: Any, weights: Any, offset: Any, covariates: Any) -> Task:
        found, precisions = self._learn_data(X, weights, offset, covariates)
        families = found.inspector.families
        return Task(
            table=found.table,
            families=families,
            facts=found.facts,
            constant=found.constant,
            n_fixed=1 + len(self._design.centre),
            rank=int(self.n_components),
            loading_precision=self._loading_precision(families),
            max_iter=self.max_iter,
            tol=self.tol,
            precisions=precisions,
            threads=thread_count(self.n_threads),
            rng=generator(0 if self.random_state is None else self.random_state),
            has_weights=weights is not None,
            has_offsets=offset is not None,
            has_size_factors=bool(self.size_factors),
        )

    def _record(self, task: Task, solution: Solution) -> None:
        self.objective_path_ = np.array(solution.path)
        self.n_iter_ = len(solution.path)
        self.converged_ = bool(solution.converged)
        self._notes += _diagnostics.warn_about_fit(task, solution, self._column_names)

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
        table = self._checked(parameters, array, weights, offset, covariates)
        precisions = worthwhile(precisions, table)
        scores = partial(_scores, parameters, precisions, self._score_precision, self._mixing)
        with serial_blas():
            return table.collect(scores, parameters.rank, np.float32 if single else np.float64)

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

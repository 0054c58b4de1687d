"""The exponential-family factor model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from . import _fitting, _learned_prior, _rotation
from ._checks import check_choice, check_integer, check_positive, check_size, generator, is_auto
from ._data import frames, labels, results
from ._data.block import Block
from ._engine.priors import LoadingPrior
from ._estimator import FactorEstimator
from ._identification import principal_axes
from ._inference import criteria, errors
from ._inference.summary import Summary, summarise
from ._model import Factors, FittedModel
from ._prediction import columns, covariance, deviance, imputation, quantiles, sampling, scores
from ._prediction.entries import check_result_fits
from ._schema import Inputs
from ._threads import serial_blas
from ._typing import Floats
from .families._columns import ColumnFamilies
from .solvers import EM, Adam, Variational
from .solvers._base import Solver
from .solvers._em import Auto

_SOLVERS: dict[str, Solver] = {
    "auto": Auto(),
    "variational": Variational(),
    "em": EM(),
    "laplace": Adam("laplace"),
    "sampling": Adam("sampling"),
    "sml": Adam("simulated"),
}
_AUTO_PRIOR_SD = 2.5


class EFM(FactorEstimator):
    """Factor analysis of counts, binary answers, ratings, amounts and mixed tables.

    Each row has factors z ~ N(0, I). Given them its entries are independent, and entry j has the
    mean ``g^-1(offset + intercept_[j] + coef_[j] . covariates + components_[:, j] . z)``. The fit
    maximises the likelihood with z integrated out.

    Parameters
    ----------
    n_components : int
        The number of factors. 0 fits a generalised linear model to each column.
    family : str, family, list or dict
        "gaussian", "poisson", "negative_binomial", "bernoulli", "binomial", "gamma",
        "inverse_gaussian", "quasipoisson", "quasibinomial", "ordinal", "auto", or an object from
        `expfa.families`; or a list with one of these a column; or a dict by column name.
    solver : str or solver
        "auto", "variational", "em", "laplace", "sampling", "sml", or an object from
        `expfa.solvers`.
    size_factors : {None, "total"}
        "total" offsets each row, new ones too, by the log of its total over the average total.
    loading_prior_sd : "auto", "learned", float or None
        The standard deviation of a normal prior on each loading. "auto" is 2.5, with no prior under
        the identity link. None is plain maximum likelihood, whose maximum often does not exist.
        "learned" estimates it from all columns, which suits wide tables with many rare ones.
    rotation : {None, "varimax", "quartimax", "promax", "oblimin"}
        With None the loadings are orthogonal, longest first.
    n_init : "auto" or int
        The number of starts. "auto" goes on while starts find different maxima, for about two
        seconds' work at the most.
    max_iter : int
    tol : float
        The fit stops when an iteration gains fewer nats than this for each observed entry.
    dtype : {None, "float32", "float64"}
        None computes float32 input in float32, and all else to float64 accuracy.
    n_threads : int, optional
        By default every CPU that OpenMP's settings allow. Results do not depend on it.
    random_state : int, generator or None
        Seeds the starts and Adam's draws. None is a fixed seed, so that fits repeat.
    verbose : int
        1 shows a progress bar.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The loadings. The largest in magnitude of each factor is positive.
    singular_values_ : ndarray of shape (n_components,)
        Of the loadings before rotation.
    intercept_ : ndarray of shape (n_features,)
        0 for an ordinal column, whose thresholds absorb it.
    dispersion_ : ndarray of shape (n_features,)
        The noise variance, phi, or the negative binomial's alpha; 1 where the family has none.
    coef_ : ndarray of shape (n_features, n_terms)
        The covariates' coefficients.
    covariate_names_ : ndarray of shape (n_terms,)
        The encoded covariates.
    thresholds_ : list of ndarray
        Each column's increasing thresholds; empty unless it is ordinal.
    families_ : list
        Each column's family.
    factor_correlation_ : ndarray of shape (n_components, n_components)
        The identity, unless the rotation is oblique.
    converged_ : bool
    n_iter_ : int
    objective_path_ : ndarray of shape (n_iter_,)
        The solver's objective, prior included. Higher is better.
    n_samples_, n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        If X had column names.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from expfa import EFM
    >>> ink = load_digits().data[:, 1:24]
    >>> EFM(3, family="poisson").fit_transform(ink).shape
    (1797, 3)
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        family: Any = "gaussian",
        solver: Any = "auto",
        size_factors: str | None = None,
        loading_prior_sd: float | str | None = "auto",
        rotation: str | None = None,
        n_init: int | str = "auto",
        max_iter: int = 1000,
        tol: float = 1e-7,
        dtype: Any = None,
        n_threads: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.solver = solver
        self.size_factors = size_factors
        self.loading_prior_sd = loading_prior_sd
        self.rotation = rotation
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.dtype = dtype
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def _check_options(self) -> None:
        super()._check_options()
        if not isinstance(self.solver, Solver):
            check_choice("solver", self.solver, _SOLVERS)
        if not (self.loading_prior_sd is None or is_auto(self.loading_prior_sd) or self._learns):
            check_positive("loading_prior_sd", self.loading_prior_sd)
        check_choice("rotation", self.rotation, (None, *_rotation.METHODS))

    @property
    def _learns(self) -> bool:
        return isinstance(self.loading_prior_sd, str) and self.loading_prior_sd == "learned"

    def _loading_prior(self, families: ColumnFamilies) -> LoadingPrior:
        """Before any is learnt."""
        if isinstance(self.loading_prior_sd, str):
            return LoadingPrior(np.where(families.linear, 0, _AUTO_PRIOR_SD**-2))
        return LoadingPrior(np.full(len(families), float(self.loading_prior_sd or np.inf) ** -2))

    def _solver(self) -> Solver:
        return self.solver if isinstance(self.solver, Solver) else _SOLVERS[self.solver]

    def _as_solver_reads(self, inputs: Inputs) -> Inputs:
        return inputs.in_place() if isinstance(self._solver(), Adam) else inputs

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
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
        sample_weight : array of shape (n_samples,), optional
            How many rows each stands for. 2 is the same as giving the row twice, and 0 as leaving
            it out.

        Returns
        -------
        self
        """
        self._check_options()
        return self._adopt(self._estimate(Inputs(X, weights, offset, covariates, sample_weight)))

    @serial_blas()
    def _estimate(
        self, inputs: Inputs, hide: Callable[[Block, Any], Block] | None = None
    ) -> FittedModel:
        data = _fitting.read(self, self._as_solver_reads(inputs), hide)
        problem = _fitting.problem_of(data, self.n_components, self._loading_prior(data.families))
        learned = None
        if self._learns:
            learned = _learned_prior.learn(problem, _fitting.options_of(self, data))
            problem = replace(problem, prior=learned.loadings)
        _, solution, record = _fitting.solve(self, data, problem, self._solver())
        found = solution.parameters
        if learned is not None:
            found, learned = _learned_prior.with_unit_factors(solution.sums, learned)

        loadings, values, _ = principal_axes(found.loadings)
        correlation = np.eye(len(values))
        if self.rotation is not None:
            loadings, _, correlation = _rotation.rotate(loadings, self.rotation)
        reported = found.with_loadings(loadings)
        model = FittedModel.of(data.schema, reported, values, Factors(correlation), record)
        return replace(model, learned_prior=learned)

    def fit_columns(
        self,
        Z: Any,
        X_new: Any,
        *,
        family: Any = None,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> Self:
        """Fit new columns by regressing each on the rows' scores, under the model's loading prior.

        Parameters
        ----------
        Z : array of shape (n_samples, n_components)
            Scores from `transform`.
        X_new : array, sparse matrix or data frame of shape (n_samples, n_new), or (n_samples,)
            Other columns of the same rows. NaN is missing.
        family : optional
            As in the constructor. By default the model's, if it has just one.
        weights, offset, covariates, sample_weight
            Those of X_new, as in `fit`. Scores do not hold size factors: for new counts, give the
            log of each row's total over the average total as the offset.

        Returns
        -------
        EFM
            A model of the new columns on the same factors, so that its ``inverse_transform(Z)``
            predicts them. This model is not changed.
        """
        model = self._model()
        known = np.linalg.solve(model.factors.mixing, self._known_scores(Z).T).T
        labels.check_rows(labels.of(Z).rows, labels.of(X_new).rows, "Z", "X_new")
        family = columns.inherited_family(self.family, model) if family is None else family
        options = {"family": family, "solver": "variational", "size_factors": None}
        options |= {"n_components": 0, "rotation": None}
        new = type(self)(**self.get_params(deep=False) | options)
        new._check_options()
        with serial_blas():
            data = _fitting.read(
                new, Inputs(columns.as_columns(X_new), weights, offset, covariates, sample_weight)
            )
            problem = _fitting.problem_of(data, 0, new._loading_prior(data.families))
            columns.check_like_fit(model, data, len(known))
            if (learned := model.learned_prior) is not None:
                learned = _learned_prior.given(problem, _fitting.options_of(new, data), learned.sd)
                problem = replace(problem, prior=learned.loadings)
            problem = columns.regression(problem, known)
            _, solution, record = _fitting.solve(new, data, problem, Variational())
        new.n_components = len(model.components)
        fitted = columns.on_same_factors(model, data.schema, solution.parameters, record)
        return new._adopt(replace(fitted, learned_prior=learned))

    # Rows

    def posterior(
        self, X: Any, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> tuple[Any, Any]:
        """The Laplace approximation to each row's posterior; exact for Gaussian columns.

        Parameters
        ----------
        X, weights, offset, covariates
            As in `fit`.

        Returns
        -------
        modes : array of shape (n_samples, n_components)
        covariances : array of shape (n_samples, n_components, n_components)
            The inverse of the negative Hessian at the mode.
        """
        model, parameters, table = self._rows(self._inputs(X, weights, offset, covariates))
        return scores.posteriors(parameters, model.factors, table)

    def score_samples(
        self, X: Any, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> Any:
        """Each row's marginal log-likelihood, with all constants and without the loading prior.

        It is exact for Gaussian columns. Otherwise it comes from adaptive Gauss-Hermite cubature
        at small rank, and from importance sampling at fixed quasi-random points above that.

        Parameters
        ----------
        X, weights, offset, covariates
            As in `fit`.

        Returns
        -------
        array of shape (n_samples,)
        """
        model, inputs = self._model(), self._inputs(X, weights, offset, covariates)
        return scores.log_likelihoods(model, model.schema.table(inputs, self.n_threads))

    def score(
        self,
        X: Any,
        y: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> float:
        """The mean of `score_samples`, weighted by ``sample_weight``."""
        inputs = self._inputs(X, weights, offset, covariates, sample_weight)
        model = self._model()
        totals = scores.totals(model, model.schema.table(inputs, self.n_threads))
        return totals.log_likelihood / totals.rows

    # Entries

    def get_covariance(
        self, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> Floats:
        """The covariance of a row's entries, with the factors integrated out.

        Parameters
        ----------
        weights, offset : float or array of shape (n_features,), optional
            Those of the row. With size factors it is a row of average total, unless the offset is
            the log of its total over that average.
        covariates : array or data frame of one row, optional

        Returns
        -------
        ndarray of shape (n_features, n_features)
        """
        model = self._model()
        advice = "Work with components_, or fit fewer columns."
        check_size("The covariance", (self.n_features_in_,) * 2, advice)
        inputs = covariance.inputs_of_row(weights, offset, covariates)
        row = model.schema.unobserved(1, inputs, self.n_threads)
        return covariance.marginal_covariance(model.parameters(), row)

    def sample(
        self,
        n_samples: int = 1,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        random_state: Any = None,
    ) -> Floats:
        """Draw new rows: their factors, and then their entries.

        A quasi family has no distribution, so it draws from one with its mean and variance: its
        base at weight w / phi, such as phi Poisson(mu / phi), or a beta for proportions.

        Parameters
        ----------
        n_samples : int
        weights, offset, covariates
            Those of the new rows, as in `fit`. With size factors the rows are of average total,
            unless the offset is the log of their totals over that average.
        random_state : int, generator or None
            None gives other rows at each call.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            NaN where the weight is 0.
        """
        model = self._model()
        check_integer("n_samples", n_samples, 1)
        inputs = Inputs(None, weights, offset, covariates)
        block = model.schema.unobserved(n_samples, inputs, self.n_threads)
        drawn = sampling.draw_rows(model.parameters(), block, generator(random_state))
        return results.on_label_scale(model.schema.categories, drawn)

    def impute(
        self,
        X: Any,
        *,
        quantile: float | None = None,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
    ) -> Any:
        """A copy of X with each missing entry predicted from the rest of its row.

        The prediction is averaged over the row's posterior. For an ordinal column the mean is the
        expected level, so an ordered categorical comes back as numbers: its own, or else 0, 1, ...

        Parameters
        ----------
        X, weights, offset, covariates
            As in `fit`. An entry is missing if it is NaN or has weight 0.
        quantile : float between 0 and 1, optional
            By default the prediction is the mean. With a number it is that quantile of the entry's
            predictive distribution: 0.5 is the median, and 0.05 and 0.95 bound a 90% interval.
            It is a value that the entry can take at its weight, or at 1 in place of 0. An ordinal
            column of words in a pandas or polars frame then comes back as words.

        Returns
        -------
        array, sparse matrix or data frame of shape (n_samples, n_features)
            Of the kind of X, in floating point. An Arrow table or data on disk gives an array,
            AnnData its matrix, and a Dask array a lazy one.
        """
        quantile = quantiles.checked(quantile)
        inputs = self._inputs(X, weights, offset, covariates)
        model, array = self._model(), inputs.X.array
        stays_sparse = sparse.issparse(array) and not frames.is_frame(X)
        if not stays_sparse:
            check_result_fits(array)
        table, categories = model.schema.table(inputs, self.n_threads), model.schema.categories
        dtype = np.float32 if array.dtype == np.float32 else np.float64
        if stays_sparse:
            filled = imputation.impute_sparse(model, quantile, table, array, dtype)
        else:
            filled = imputation.impute_dense(model, quantile, table, dtype)
        filled = results.as_given(X, inputs.X, results.on_label_scale(categories, filled))
        if quantile is None:
            return filled
        ordinal = {j: own for j, own in categories.items() if model.families[j]._levels}
        return results.with_words(filled, inputs.X, ordinal)

    # Inference

    def _criteria(self, inputs: Inputs) -> criteria.Criteria:
        model = self._model()
        return criteria.measure(model, model.schema.table(inputs, self.n_threads))

    def aic(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> float:
        """Akaike's criterion, ``2 k - 2 log-likelihood``. Lower is better.

        k counts intercepts, coefficients, thresholds, estimated dispersions, and the loadings
        less their q (q - 1) / 2 rotations. A quasi family is refused.

        Parameters
        ----------
        X, weights, offset, covariates, sample_weight
            The data that the model was fitted to.

        Returns
        -------
        float
        """
        criteria.require_density(self._model())
        return self._criteria(self._inputs(X, weights, offset, covariates, sample_weight)).aic

    def bic(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> float:
        """The Bayesian criterion, ``k log n - 2 log-likelihood``. Lower is better.

        k is as in `aic`, and n counts the rows that have an observed entry, each as often as its
        ``sample_weight``.

        Parameters
        ----------
        X, weights, offset, covariates, sample_weight
            The data that the model was fitted to.

        Returns
        -------
        float
        """
        criteria.require_density(self._model())
        return self._criteria(self._inputs(X, weights, offset, covariates, sample_weight)).bic

    def standard_errors(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> errors.StandardErrors:
        """Standard errors from the observed information of the marginal likelihood.

        They include the loading prior's curvature, and take the sandwich form with a quasi family.
        Above 1,500 parameters each column's information is inverted by itself, and the variance
        that columns share through the sample moments of the factors is added.

        Parameters
        ----------
        X, weights, offset, covariates, sample_weight
            The data that the model was fitted to.

        Returns
        -------
        StandardErrors
            ``components``, ``intercept``, ``coef``, ``dispersion`` and ``thresholds`` are shaped
            like the fitted attributes, and are NaN for what is fixed, on a bound or not
            identified. ``method`` is "full" or "approximate".
        """
        model, parameters, table = self._rows(
            self._inputs(X, weights, offset, covariates, sample_weight)
        )
        learned = model.learned_prior
        prior = learned.loadings if learned else self._loading_prior(parameters.families)
        return errors.standard_errors(model, parameters, table, prior, self.rotation)

    def summary(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> Summary:
        """A labelled report of the fit, its estimates and its warnings.

        Parameters
        ----------
        X, weights, offset, covariates, sample_weight
            The data on which the likelihood and the deviance are measured.

        Returns
        -------
        Summary
            It prints as text, and shows as HTML in a notebook. Tables are cut to 60 lines.
        """
        inputs = self._inputs(X, weights, offset, covariates, sample_weight)
        model, parameters, table = self._rows(inputs)
        explained = deviance.explained_shares(parameters, model.factors, table)
        names = [str(name) for name in self.get_feature_names_out()]
        return summarise(model, self._criteria(inputs), explained, names, self.rotation)

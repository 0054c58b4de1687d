"""The methods of the models whose factors are random, and integrated out: `EFM` and `CFA`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._analysis.assessment import indices, item_information, posterior_means, standardized
from .._analysis.assessment.discrepancy import NoFitIndicesError
from .._analysis.inference import criteria, errors
from .._analysis.prediction import (
    covariance,
    deviance,
    imputation,
    partition,
    quantiles,
    sampling,
    scores,
)
from .._analysis.prediction.entries import check_result_fits
from .._analysis.reports import summary
from .._base.arrays import Floats
from .._base.checks import (
    check_integer,
    check_positive,
    check_size,
    generator,
    is_auto,
)
from .._base.display import Summary
from .._data import frames, results
from .._data.inputs import Inputs
from .._model.fitted import FittedModel
from .factor import FactorEstimator, Part

# Up to these sizes, fit indices add little to the cost of an exploratory summary.
_MOST_TESTED_COLUMNS = 50
_MOST_TESTED_ENTRIES = 200_000


class MarginalEstimator(FactorEstimator):
    _row_data: ClassVar[Sequence[str]] = ("predictors",)
    # scikit-learn's metadata routing reads these, as it cannot see into ``**row_data``.
    __metadata_request__transform = __metadata_request__score = {"predictors": None}  # noqa: RUF012

    def _check_options(self) -> None:
        super()._check_options()
        if not (self.loading_prior_sd is None or is_auto(self.loading_prior_sd) or self._learns):
            check_positive("loading_prior_sd", self.loading_prior_sd)

    @property
    def _learns(self) -> bool:
        return isinstance(self.loading_prior_sd, str) and self.loading_prior_sd == "learned"

    def _adopt(self, *models: FittedModel) -> Self:
        super()._adopt(*models)
        self.predictor_names_ = np.array(models[0].schema.predictors.terms, dtype=object)
        return self

    @property
    def n_parameters_(self) -> int:
        """The number of free parameters. Rotations of the loadings do not count."""
        check_is_fitted(self)
        return criteria.count_parameters(self._fitted_groups)

    def _estimates(self, model: FittedModel) -> dict[str, Any]:
        factors = model.factors
        coef = np.empty((len(model.components), 0)) if factors.coef is None else factors.coef
        own = {"factor_correlation": factors.correlation, "factor_coef": coef}
        return super()._estimates(model) | own

    def _with_estimates(self, model: FittedModel, read: Callable[[str], Any]) -> FittedModel:
        coef = None if model.factors.coef is None else read("factor_coef")
        factors = model.factors._replace(covariance=read("factor_correlation"), coef=coef)
        return replace(super()._with_estimates(model, read), factors=factors)

    @property
    def standardized_components_(self) -> Floats:
        """The loadings, with each factor and each column's latent response at unit variance.

        That response is the linear predictor plus noise, at fixed covariates. The noise has a
        Gaussian column's variance. Behind a binary or categorical answer its standard deviation
        is 1.702 for the logit link and 1 for the probit. In any other column its variance is one
        over the Fisher information, at the average row and an offset of 0.
        """
        return self._by_group([standardized.standardize(m).components for m in self._models()])

    @property
    def communalities_(self) -> Floats:
        """The share of the variance of each column's latent response that the factors explain."""
        return self._by_group([standardized.standardize(m).communalities for m in self._models()])

    # Rows

    def posterior(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        **row_data: Any,
    ) -> tuple[Any, Any]:
        """The Laplace approximation to each row's posterior; exact for Gaussian columns.

        Parameters
        ----------
        X, weights, offset, covariates, **row_data
            As in `fit`.

        Returns
        -------
        modes : array of shape (n_samples, n_components)
        covariances : array of shape (n_samples, n_components, n_components)
            The inverse of the negative Hessian at the mode.
        """
        inputs = self._inputs(X, weights, offset, covariates, **row_data)
        rank = self._n_features_out
        rows = self._by_rows(inputs, lambda part: scores.posteriors(*self._rows(part)))
        return rows[:, :rank], rows[:, rank:].reshape(rows.shape[0], rank, rank)

    def expected_scores(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        **row_data: Any,
    ) -> tuple[Any, Any]:
        """Each row's posterior means (EAP scores), and their standard deviations.

        They are integrated as in `score_samples`. For Gaussian columns they equal `transform`.

        Parameters
        ----------
        X, weights, offset, covariates, **row_data
            As in `fit`.

        Returns
        -------
        means, deviations : arrays of shape (n_samples, n_components)
        """
        inputs = self._inputs(X, weights, offset, covariates, **row_data)
        rows = self._by_rows(inputs, lambda part: posterior_means.of_rows(*self._rows(part)))
        return rows[:, : self._n_features_out], rows[:, self._n_features_out :]

    def score_samples(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        **row_data: Any,
    ) -> Any:
        """Each row's marginal log-likelihood, with all constants and without the loading prior.

        It is exact for Gaussian columns. Otherwise it comes from adaptive Gauss-Hermite cubature
        at small rank, and from importance sampling at fixed quasi-random points above that.

        Parameters
        ----------
        X, weights, offset, covariates, **row_data
            As in `fit`.

        Returns
        -------
        array of shape (n_samples,)
        """
        inputs = self._inputs(X, weights, offset, covariates, **row_data)
        return self._by_rows(
            inputs, lambda part: scores.log_likelihoods(part.model, self._unchecked(part))
        )

    def _totals(self, inputs: Inputs) -> scores.LikelihoodTotals:
        sums = [scores.totals(part.model, self._unchecked(part)) for part in self._parts(inputs)]
        return scores.LikelihoodTotals(*np.sum(sums, axis=0).tolist())

    def score(
        self,
        X: Any,
        y: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        **row_data: Any,
    ) -> float:
        """The mean of `score_samples`, weighted by ``sample_weight``."""
        inputs = self._inputs(X, weights, offset, covariates, sample_weight, **row_data)
        totals = self._totals(inputs)
        return totals.log_likelihood / totals.rows

    # Entries

    def get_covariance(
        self, *, weights: Any = None, offset: Any = None, covariates: Any = None, **row_data: Any
    ) -> Floats:
        """The covariance of a row's entries, with the factors integrated out.

        Parameters
        ----------
        weights, offset : float or array of shape (n_features,), optional
            Those of the row. With size factors it is a row of average total, unless the offset is
            the log of its total over that average.
        covariates : array or data frame of one row, optional
        **row_data
            The row's ``predictors``, and its label as ``groups``.

        Returns
        -------
        ndarray of shape (n_features, n_features)
        """
        given = self._given(None, weights, offset, covariates, **row_data)
        advice = "Work with components_, or fit fewer columns."
        check_size("The covariance", (self.n_features_in_,) * 2, advice)
        schema = self._fitted.schema
        (part,) = self._parts(schema.blank(1, given.as_one_row()))
        row = schema.unobserved(part.inputs, self.n_threads)
        return covariance.marginal_covariance(part.model.parameters(), row)

    def residual_correlation(self) -> Floats:
        """The correlations between the columns' linear predictors that the factors cause.

        They are what covariates and predictors leave, on the scale of the link.

        Returns
        -------
        ndarray of shape (n_features, n_features)
        """
        return self._by_group([*map(partition.residual_correlation, self._models())])

    def variance_partition(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        **row_data: Any,
    ) -> partition.VariancePartition:
        """Splits each column's variance on the link scale among its sources.

        Parameters
        ----------
        X, weights, offset, covariates, sample_weight, **row_data
            As in `fit`. Covariates and predictors vary as they do in these rows. With groups,
            give the rows of one.

        Returns
        -------
        VariancePartition
        """
        inputs = self._inputs(X, weights, offset, covariates, sample_weight, **row_data)
        part, *others = self._parts(inputs)
        if others:
            raise ValueError("Each group has its own partition, so pass the rows of one group.")
        return partition.variance_partition(part.model, self._unchecked(part))

    def sample(
        self,
        n_samples: int = 1,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        random_state: Any = None,
        **row_data: Any,
    ) -> Floats:
        """Draw new rows: their factors, and then their entries.

        A quasi family has no distribution, so it draws from one with its mean and variance: its
        base at weight w / phi, such as phi Poisson(mu / phi), or a beta for proportions.

        Parameters
        ----------
        n_samples : int
        weights, offset, covariates, **row_data
            Those of the new rows, as in `fit`. With size factors the rows are of average total,
            unless the offset is the log of their totals over that average.
        random_state : int, generator or None
            None gives other rows at each call.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            NaN where the weight is 0.
        """
        given = self._given(None, weights, offset, covariates, **row_data)
        check_integer("n_samples", n_samples, 1)
        schema, rng = self._fitted.schema, generator(random_state)

        def draw(part: Part) -> Floats:
            block = schema.unobserved(part.inputs, self.n_threads)
            return sampling.draw_rows(part.model.parameters(), block, rng)

        drawn = self._by_rows(schema.blank(n_samples, given), draw)
        return results.on_label_scale(schema.categories, drawn)

    def impute(
        self,
        X: Any,
        *,
        quantile: float | None = None,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        **row_data: Any,
    ) -> Any:
        """A copy of X with each missing entry predicted from the rest of its row.

        The prediction is averaged over the row's posterior. For an ordinal column the mean is the
        expected level, so an ordered categorical comes back as numbers: its own, or else 0, 1, ...

        Parameters
        ----------
        X, weights, offset, covariates, **row_data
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
        inputs = self._inputs(X, weights, offset, covariates, **row_data)
        model, array = self._model(), inputs.X.array
        stays_sparse = sparse.issparse(array) and not frames.is_frame(X)
        if not stays_sparse:
            check_result_fits(array)
        categories = model.schema.categories
        dtype = np.float32 if array.dtype == np.float32 else np.float64
        if stays_sparse:
            filled = array
            for part in self._parts(inputs):
                table = self._unchecked(part)
                filled = imputation.impute_sparse(part.model, quantile, table, filled, dtype)
        else:
            filled = self._by_rows(
                inputs,
                lambda part: imputation.impute_dense(
                    part.model, quantile, self._unchecked(part), dtype
                ),
            )
        filled = results.as_given(X, inputs.X, results.on_label_scale(categories, filled))
        if quantile is None:
            return filled
        ordinal = {j: own for j, own in categories.items() if model.families[j]._levels}
        return results.with_words(filled, inputs.X, ordinal)

    # Inference

    def _criteria(self, inputs: Inputs) -> criteria.Criteria:
        return criteria.Criteria.of(self._totals(inputs), self.n_parameters_)

    def aic(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        **row_data: Any,
    ) -> float:
        """Akaike's criterion, ``2 k - 2 log-likelihood``. Lower is better.

        k is ``n_parameters_``. A quasi family is refused.

        Parameters
        ----------
        X, weights, offset, covariates, sample_weight, **row_data
            The data that the model was fitted to.

        Returns
        -------
        float
        """
        criteria.require_density(self._model())
        inputs = self._inputs(X, weights, offset, covariates, sample_weight, **row_data)
        return self._criteria(inputs).aic

    def bic(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        **row_data: Any,
    ) -> float:
        """The Bayesian criterion, ``k log n - 2 log-likelihood``. Lower is better.

        k is as in `aic`, and n counts the rows that have an observed entry, each as often as its
        ``sample_weight``.

        Parameters
        ----------
        X, weights, offset, covariates, sample_weight, **row_data
            The data that the model was fitted to.

        Returns
        -------
        float
        """
        criteria.require_density(self._model())
        inputs = self._inputs(X, weights, offset, covariates, sample_weight, **row_data)
        return self._criteria(inputs).bic

    def standard_errors(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        **row_data: Any,
    ) -> errors.StandardErrors:
        """Standard errors from the observed information of the marginal likelihood.

        They include the loading prior's curvature, and take the sandwich form with a quasi family.
        Above 1,500 parameters each column's information is inverted by itself, and the variance
        that columns share through the sample moments of the factors is added.

        Parameters
        ----------
        X, weights, offset, covariates, sample_weight, **row_data
            The data that the model was fitted to.

        Returns
        -------
        StandardErrors
            ``components``, ``intercept``, ``coef``, ``dispersion`` and ``thresholds`` are shaped
            like the fitted attributes, and are NaN for what is fixed, on a bound or not
            identified. ``method`` is "full" or "approximate".
        """
        inputs = self._inputs(X, weights, offset, covariates, sample_weight, **row_data)
        return self._standard_errors(inputs)

    def _standard_errors(self, inputs: Inputs) -> errors.StandardErrors:
        groups = [(part.model, self._unchecked(part)) for part in self._all_parts(inputs)]
        return errors.standard_errors(groups)

    def reliability(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        **row_data: Any,
    ) -> Floats:
        """The share of each factor's variance among these rows that `expected_scores` recovers.

        It is the variance of the scores, over that plus their mean posterior variance: the
        empirical reliability. Rows with no observed entry are left out.

        Parameters
        ----------
        X, weights, offset, covariates, sample_weight, **row_data
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_components,)
            With groups there is a row for each.
        """
        inputs = self._inputs(X, weights, offset, covariates, sample_weight, **row_data)
        parts = self._all_parts(inputs)
        return self._by_group([posterior_means.reliability(*self._rows(part)) for part in parts])

    def information(
        self, Z: Any, *, offset: Any = None, covariates: Any = None, **row_data: Any
    ) -> Floats:
        """Each column's Fisher information about each factor, at given scores.

        It is for an entry of weight 1, with the other factors known. The sum over the columns is
        the information of the whole test. The prior adds nothing to it.

        Parameters
        ----------
        Z : array of shape (n_samples, n_components)
        offset, covariates, **row_data
            As in `inverse_transform`.

        Returns
        -------
        ndarray of shape (n_samples, n_features, n_components)
        """
        given = self._given(Z, None, offset, covariates, **row_data)
        known = self._known_scores(Z)
        shape = len(known), self.n_features_in_, known.shape[1]
        check_size("The information", shape, "Ask for fewer rows at a time.")
        return self._at_scores(given, known, item_information.about_factors)

    def _fit_indices(self, inputs: Inputs, quick: bool = False) -> indices.FitIndices:
        groups = [(part.model, self._rows(part)[2]) for part in self._all_parts(inputs)]
        return indices.fit_indices(groups, inputs, self.n_parameters_, quick)

    def fit_indices(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        **row_data: Any,
    ) -> indices.FitIndices:
        """A test of whether the model reproduces the columns' associations, and indices of misfit.

        Gaussian columns get the likelihood-ratio test against a free covariance matrix, with
        missing entries left out of both likelihoods. Binary items get M2, and items with more
        levels C2. Those two take no covariates, predictors or offset, and assume that entries are
        missing completely at random. Any other table is refused: use `expfa.compare`.

        Parameters
        ----------
        X, weights, offset, covariates, sample_weight, **row_data
            The data that the model was fitted to. ``weights`` must be 0 or 1.

        Returns
        -------
        FitIndices
            ``chi_square``, ``df``, ``p_value``, ``cfi``, ``tli``, ``rmsea``, ``rmsea_interval``
            and ``srmr``. It prints as a table.
        """
        inputs = self._inputs(X, weights, offset, covariates, sample_weight, **row_data)
        return self._fit_indices(inputs)

    def summary(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        **row_data: Any,
    ) -> Summary:
        """A labelled report of the fit, its estimates and its warnings.

        That of a `CFA` has its fit indices, and each estimate's standard error and standardised
        value, group by group. That of an `EFM` has fit indices only for a small table.

        Parameters
        ----------
        X, weights, offset, covariates, sample_weight, **row_data
            The data on which the likelihood and the deviance are measured.

        Returns
        -------
        Summary
            It prints as text, and shows as HTML in a notebook. Long tables keep their two ends.
        """
        inputs = self._inputs(X, weights, offset, covariates, sample_weight, **row_data)
        names, measured = [*map(str, self.get_feature_names_out())], self._criteria(inputs)
        fit: indices.FitIndices | str
        if self._fitted.structure.pattern is not None:
            try:
                fit = self._fit_indices(inputs)
            except NoFitIndicesError as reason:
                fit = str(reason)
            spread = self._standard_errors(inputs)
            return summary.confirmatory(self._models(), measured, fit, spread, names)
        model, parameters, table = self._rows(self._all_parts(inputs)[0])
        n, p, tested = table.n_rows, table.n_columns, None
        if p <= _MOST_TESTED_COLUMNS and n * p <= _MOST_TESTED_ENTRIES:
            with suppress(NoFitIndicesError):
                tested = self._fit_indices(inputs, quick=True)
        explained = deviance.explained_shares(model, parameters, table)
        return summary.exploratory(model, measured, tested, explained, names, model.rotation)

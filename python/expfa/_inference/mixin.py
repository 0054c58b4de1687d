"""The public methods of inference."""

from abc import abstractmethod
from typing import Any

import numpy as np

from .._prediction import Residuals
from .._threads import serial_blas
from . import criteria, errors
from .summary import Summary, summarise


class Inference(Residuals):
    rotation: str | None

    @abstractmethod
    def score_samples(
        self, X: Any, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> Any: ...

    def _criterion(self, penalty: float, X: Any, **data: Any) -> float:
        parameters = self._parameters()
        criteria.require_density(self._inspector(parameters))
        log_likelihood = float(self.score_samples(X, **data).sum())
        return penalty * criteria.count_parameters(parameters) - 2 * log_likelihood

    def aic(
        self, X: Any, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> float:
        """Akaike's criterion, ``2 k - 2 log-likelihood``. Lower is better.

        k counts intercepts, coefficients, thresholds, estimated dispersions, and the loadings
        less their q (q - 1) / 2 rotations. A quasi family is refused.

        Parameters
        ----------
        X, weights, offset, covariates
            The data that the model was fitted to.

        Returns
        -------
        float
        """
        return self._criterion(2, X, weights=weights, offset=offset, covariates=covariates)

    def bic(
        self, X: Any, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> float:
        """The Bayesian criterion, ``k log n - 2 log-likelihood``. Lower is better.

        k is as in `aic`, and n counts the rows that have an observed entry.

        Parameters
        ----------
        X, weights, offset, covariates
            The data that the model was fitted to.

        Returns
        -------
        float
        """
        parameters, table = self._rows(X, weights, offset, covariates)
        penalty = float(np.log(criteria.count_rows(parameters.families, table)))
        return self._criterion(penalty, X, weights=weights, offset=offset, covariates=covariates)

    def standard_errors(
        self, X: Any, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> errors.StandardErrors:
        """Standard errors from the observed information of the marginal likelihood.

        They include the loading prior's curvature, and take the sandwich form with a quasi family.
        Above 1,500 parameters each column's information is inverted by itself, and the variance
        that columns share through the sample moments of the factors is added.

        Parameters
        ----------
        X, weights, offset, covariates
            The data that the model was fitted to.

        Returns
        -------
        StandardErrors
            ``components``, ``intercept``, ``coef``, ``dispersion`` and ``thresholds`` are shaped
            like the fitted attributes, and are NaN for what is fixed, on a bound or not
            identified. ``method`` is "full" or "approximate".
        """
        parameters, table = self._rows(X, weights, offset, covariates)
        axes = np.linalg.inv(self._mixing)
        reporting = errors.Reporting(parameters, self._design, axes, self.rotation)
        precision = self._loading_precision(parameters.families)
        with serial_blas():
            return errors.standard_errors(reporting, table, self._inspector(parameters), precision)

    def summary(
        self, X: Any, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> Summary:
        """A labelled report of the fit, its estimates and its warnings.

        Parameters
        ----------
        X, weights, offset, covariates
            The data on which the likelihood and the deviance are measured.

        Returns
        -------
        Summary
            It prints as text, and shows as HTML in a notebook. Tables are cut to 60 lines.
        """
        data = {"weights": weights, "offset": offset, "covariates": covariates}
        parameters, table = self._rows(X, **data)
        n_rows = criteria.count_rows(parameters.families, table)
        count = criteria.count_parameters(parameters)
        log_likelihood = float(self.score_samples(X, **data).sum())
        outcome = "yes, in" if self.converged_ else "no, stopped after"
        facts = {
            "Observed rows": f"{n_rows:,}",
            "Columns": f"{table.n_columns:,}",
            "Factors": f"{parameters.rank}" + (f", {self.rotation}" if self.rotation else ""),
            "Free parameters": f"{count:,}",
            "Converged": f"{outcome} {self.n_iter_} iteration{'s' * (self.n_iter_ != 1)}",
        }
        if criteria.quasi_columns(parameters.families).any():
            facts["Quasi-log-likelihood"] = f"{log_likelihood:,.2f}"
        else:
            facts["Log-likelihood"] = f"{log_likelihood:,.2f}"
            for name, penalty in (("AIC", 2), ("BIC", np.log(n_rows))):
                facts[name] = f"{penalty * count - 2 * log_likelihood:,.2f}"
        return summarise(self, facts, self.deviance_explained(X, **data))

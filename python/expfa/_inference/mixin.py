"""The public methods of inference."""

from abc import abstractmethod
from typing import Any

import numpy as np

from .._estimator import FactorModel
from . import criteria


class Inference(FactorModel):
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

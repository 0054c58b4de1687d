"""Between the solvers' parameters and the public fitted attributes."""

from abc import ABC, abstractmethod

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ._data.covariates import Design
from ._engine.parameters import Parameters
from ._typing import Floats
from .families._base import Family
from .families._columns import ColumnFamilies


class Attributes(BaseEstimator, ABC):  # type: ignore[misc]
    """The public attributes are the model: methods rebuild the parameters from them."""

    families_: list[Family]
    _design: Design

    @property
    @abstractmethod
    def _mixing(self) -> Floats:
        """Reported scores are ``z @ _mixing.T``, where z are those that the core works with."""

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

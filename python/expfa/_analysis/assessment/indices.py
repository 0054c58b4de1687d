"""A model's test of fit, and the indices that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ..._base.checks import name_columns
from ..._base.display import Section, Summary, p_value_text
from ..._base.threads import serial_blas
from ..._data.inputs import Inputs
from ..._data.table import Table
from ..._model.fitted import FittedModel
from ..inference.unknowns import core_moves
from .discrepancy import Discrepancy, NoFitIndicesError
from .likelihood_ratio import likelihood_ratio
from .limited_information import margin_test
from .support import levels_by_family

_INTERVAL = 0.95, 0.05  # the statistic's quantiles at the two ends of a 90% interval


@dataclass(frozen=True, repr=False)
class FitIndices:
    """How far a model is from the data. It prints as a table.

    Attributes
    ----------
    statistic : {"chi-square", "M2", "C2"}
        Which test ``chi_square`` comes from.
    chi_square, df, p_value
        The test that the model is exactly right. With ``df`` 0 there is none, and p is NaN.
    cfi, tli : float
        The share of the misfit of independent columns that the model removes. Higher is better.
    rmsea : float
        The misfit for each row and degree of freedom. Lower is better.
    rmsea_interval : pair of float
        Its 90% confidence interval.
    srmr : float
        The root mean square of the standardised residuals. Lower is better.
    baseline_chi_square, baseline_df
        The same test of independent columns.
    """

    statistic: str
    chi_square: float
    df: int
    p_value: float
    cfi: float
    tli: float
    rmsea: float
    rmsea_interval: tuple[float, float]
    srmr: float
    baseline_chi_square: float
    baseline_df: int

    def _section(self) -> Section:
        name = self.statistic.capitalize()
        rows = [
            [name, f"{self.chi_square:,.3f}"],
            ["Degrees of freedom", f"{self.df:,}"],
            ["p-value", p_value_text(self.p_value)],
            ["CFI", f"{self.cfi:.3f}"],
            ["TLI", f"{self.tli:.3f}"],
            ["RMSEA", f"{self.rmsea:.3f}"],
            ["RMSEA, 90% interval", "{:.3f} to {:.3f}".format(*self.rmsea_interval)],
            ["SRMR", f"{self.srmr:.3f}"],
            [f"{name} of independent columns", f"{self.baseline_chi_square:,.3f}"],
            ["Its degrees of freedom", f"{self.baseline_df:,}"],
        ]
        return Section("Fit indices", [], rows)

    def __repr__(self) -> str:
        return repr(Summary([self._section()]))

    def _repr_html_(self) -> str:
        return Summary([self._section()])._repr_html_()


def _noncentrality(value: float, df: int, quantile: float) -> float:
    """The noncentrality at which ``value`` is this quantile, or 0 if none is small enough."""
    if special.chdtr(df, value) <= quantile:
        return 0.0
    # Far from 0 the distribution is normal, with the variance 2 df + 4 noncentrality.
    if value > 1e6:
        return max(value - df - special.ndtri(quantile) * np.sqrt(4 * value - 2 * df), 0.0)
    return float(special.chndtrinc(value, df, quantile))


def indices_of(test: Discrepancy) -> FitIndices:
    value, df, baseline = float(test.value), test.df, float(test.baseline)
    misfit = max(value - df, 0.0)
    most = max(baseline - test.baseline_df, misfit)
    p_value, tli, (rmsea, lower, upper) = np.nan, 1.0, (0.0, 0.0, 0.0)
    if df > 0:
        p_value = float(stats.chi2.sf(value, df))
        ratio = baseline / max(test.baseline_df, 1)
        tli = (ratio - value / df) / (ratio - 1) if ratio != 1 else np.nan
        misfits = [misfit, *(_noncentrality(value, df, quantile) for quantile in _INTERVAL)]
        rmsea, lower, upper = np.sqrt(np.array(misfits) / (df * test.rows)).tolist()
    cfi, srmr = 1 - misfit / most if most > 0 else 1.0, float(test.srmr)
    figures = cfi, tli, rmsea, (lower, upper), srmr
    return FitIndices(test.statistic, value, df, p_value, *figures, baseline, test.baseline_df)


def _level_counts(model: FittedModel, inputs: Inputs) -> list[int]:
    """Each column's number of levels, if the margins can be tested."""
    parameters, advice = model.parameters(), "Compare models with expfa.compare instead."
    levels = levels_by_family(parameters)
    counts = [len(levels[family]) for family in model.families]
    if not all(counts):
        other = np.flatnonzero(np.array(counts) == 0)
        odd = other[~parameters.families.linear[other] | parameters.families.quasi[other]]
        first = odd if len(odd) else other
        raise NoFitIndicesError(
            "Fit indices need columns that are all Gaussian, or all binary or categorical. Here "
            f"{name_columns(first[0], model.schema.names)} is {model.families[first[0]]._title}"
            f"{'' if len(odd) else ', and others are not'}. {advice}"
        )
    if parameters.n_fixed > 1 or inputs.offset is not None:
        raise NoFitIndicesError(
            "M2 and C2 need rows with one distribution in each group, so they take no covariates, "
            f"predictors or offset. {advice}"
        )
    return counts


@serial_blas()
def fit_indices(
    groups: Sequence[tuple[FittedModel, Table]], inputs: Inputs, n_parameters: int, quick: bool
) -> FitIndices:
    """The test of fit that suits the columns, with its indices.

    ``quick`` gives up on a saturated model that is slow to converge.
    """
    models = [model for model, _ in groups]
    families = models[0].parameters().families
    if np.all(families.linear & ~families.quasi):
        return indices_of(likelihood_ratio(groups, n_parameters, quick))
    binary = max(_level_counts(models[0], inputs)) == 2
    return indices_of(margin_test(groups, core_moves(models), binary))

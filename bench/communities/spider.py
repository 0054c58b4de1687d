"""The hunting spiders with environmental covariates: expfa beside glmmTMB's rr() fit.

Both maximise the likelihood with no prior, on one thread, and neither time includes standard
errors. Both sets of estimates are scored by the same dense grid, which uses neither library.
"""

import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import DATA
from harness.manual import Results, Table
from harness.timing import ROUNDS, median, timed, with_range
from numpy.typing import NDArray
from scipy import special, stats

from expfa import EFM

Array = NDArray[np.float64]

RANK = 2


class Fit(NamedTuple):
    seconds: float
    alpha: Array
    fixed: Array  # intercepts, then coefficients
    loadings: Array


def fit_expfa(counts: pd.DataFrame, covariates: pd.DataFrame, family: str) -> Fit:
    model = EFM(RANK, family=family, loading_prior_sd=None, n_threads=1)
    seconds = timed(lambda: model.fit(counts, covariates=covariates))[0]
    alpha = model.dispersion_ * (family == "negative_binomial")
    fixed = np.column_stack([model.intercept_, model.coef_])
    return Fit(seconds, alpha, fixed, model.components_.T)


def fit_glmmtmb(counts: pd.DataFrame, covariates: pd.DataFrame, family: str) -> Fit:
    with tempfile.TemporaryDirectory() as folder:
        first, second, output = (Path(folder, name) for name in ("counts", "covariates", "fit"))
        counts.to_csv(first, index=False)
        covariates.to_csv(second, index=False)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, first, second, family, str(RANK), output], check=True)
        table = np.loadtxt(output)
    return Fit(table[0, 0], table[:, 1], table[:, 2:-RANK], table[:, -RANK:])


def log_likelihood(counts: Array, covariates: Array, fit: Fit) -> float:
    """By the trapezoid rule, with a step under the narrowest posterior's standard deviation."""
    axis = np.linspace(-6, 6, 401)
    z = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, RANK)
    prior = special.log_softmax(-np.sum(z**2, axis=1) / 2)
    size, total = 1 / np.maximum(fit.alpha, 1e-300), 0.0
    poisson = fit.alpha < 1e-8
    for x, terms in zip(counts, covariates, strict=True):
        eta = fit.fixed @ np.append(1, terms) + z @ fit.loadings.T
        k, y, log_odds = size[~poisson], x[~poisson], eta[:, ~poisson] - np.log(size[~poisson])
        constants = -special.betaln(k, y + 1) - np.log(k + y)
        spread = constants + y * log_odds - (y + k) * np.logaddexp(0, log_odds)
        plain = stats.poisson.logpmf(x[poisson], np.exp(eta[:, poisson]))
        total += special.logsumexp(prior + spread.sum(axis=1) + plain.sum(axis=1))
    return float(total)


def run() -> Results:
    counts, environment = (pd.read_csv(DATA / f"{name}.csv") for name in ("spider", "spider_env"))
    environment = (environment - environment.mean()) / environment.std()  # for glmmTMB's sake
    rows = []
    for covariates in (environment[["soil.dry", "reflection"]], environment):
        for family in ("poisson", "negative_binomial"):
            pairs = [
                [fit(counts, covariates, family) for fit in (fit_expfa, fit_glmmtmb)]
                for _ in range(ROUNDS)
            ]
            ours, theirs = np.transpose([[fit.seconds for fit in pair] for pair in pairs])
            values = [log_likelihood(counts.values, covariates.values, fit) for fit in pairs[0]]
            times = median(ours), median(theirs), with_range(theirs / ours)
            rows.append(
                [family.replace("_", " ").capitalize(), covariates.shape[1], *values, *times]
            )
    header = ["Family", "Covariates", "Log-likelihood, expfa", "glmmTMB", "Seconds, expfa"]
    yield Table("communities-spider", [*header, "glmmTMB", "Times as fast"], rows)

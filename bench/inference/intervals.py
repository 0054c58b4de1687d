"""How often estimate +- 1.96 standard errors covers the truth, over simulated mixed tables."""

from typing import NamedTuple

import numpy as np
from harness.manual import Results, Table
from numpy.typing import NDArray
from scipy import optimize, special

import expfa

Array = NDArray[np.float64]

MIXED = ("gaussian", "poisson", "negative_binomial", "bernoulli", "ordinal", "gamma")
QUASI = ("quasipoisson", "gaussian", "quasipoisson", "bernoulli", "ordinal", "gamma")
DISPERSIONS = {"gaussian": 0.5, "negative_binomial": 0.4, "gamma": 0.3, "quasipoisson": 2.0}
CUTS = np.array([-0.5, 0.7, 1.9])
MISSING = 0.05
REPLICATES = 100


class Scenario(NamedTuple):
    n_rows: int
    families: tuple[str, ...]
    rank: int
    rotation: str | None = None


SCENARIOS = {
    "12 columns, rank 2": Scenario(500, MIXED * 2, 2),
    "The same with 4 quasi-Poisson, varimax": Scenario(500, QUASI * 2, 2, "varimax"),
    "24 columns, rank 4, oblimin": Scenario(500, MIXED * 4, 4, "oblimin"),
    "360 columns, rank 2": Scenario(500, MIXED * 60, 2),
    "240 columns, rank 4, oblimin": Scenario(500, MIXED * 40, 4, "oblimin"),
}


def true_loadings(scenario: Scenario, rng: np.random.Generator) -> Array:
    """Each column loads mainly on one factor, and the factors differ in strength."""
    p, rank = len(scenario.families), scenario.rank
    main = rng.permutation(p) % rank
    loadings = rng.normal(0, 0.15, (p, rank))
    loadings[np.arange(p), main] += np.linspace(1.0, 0.6, rank)[main]
    left, values, _ = np.linalg.svd(loadings, full_matrices=False)
    return left * values


def draw(family: str, eta: Array, rng: np.random.Generator) -> Array:
    phi, mu = DISPERSIONS.get(family, 1.0), np.exp(eta)
    match family:
        case "gaussian":
            return rng.normal(eta, np.sqrt(phi))
        case "poisson":
            return rng.poisson(mu) * 1.0
        case "negative_binomial":
            return rng.poisson(rng.gamma(1 / phi, phi * mu)) * 1.0
        case "quasipoisson":  # variance phi mu
            return rng.poisson(rng.gamma(mu / (phi - 1), phi - 1)) * 1.0
        case "bernoulli":
            return rng.binomial(1, special.expit(eta)) * 1.0
        case "gamma":
            return rng.gamma(1 / phi, phi * mu)
    return np.searchsorted(CUTS, eta + rng.logistic(size=len(eta))) * 1.0


def matched(truth: Array, estimate: Array) -> Array:
    """The true factors in the order, and with the signs, of the estimated ones."""
    cosines = estimate.T @ truth / np.linalg.norm(truth, axis=0)
    rows, order = optimize.linear_sum_assignment(-np.abs(cosines))
    return truth[:, order] * np.sign(cosines[rows, order])


def replicate(scenario: Scenario, seed: int) -> tuple[str, dict[str, float]]:
    """The method used, and the share of each kind of interval that covers. NaN does not."""
    n, families, rank, rotation = scenario
    fixed, rng = np.random.default_rng(0), np.random.default_rng([1, seed])
    loadings = true_loadings(scenario, fixed)
    intercepts, slopes = fixed.normal(0.7, 0.3, len(families)), fixed.normal(0, 0.3, len(families))
    covariate = rng.normal(1, 1, n)
    eta = intercepts + np.outer(covariate, slopes) + rng.normal(size=(n, rank)) @ loadings.T
    X = np.column_stack([draw(one, e, rng) for one, e in zip(families, eta.T, strict=True)])
    X[rng.random(X.shape) < MISSING] = np.nan

    model = expfa.EFM(rank, family=families, rotation=rotation).fit(X, covariates=covariate)
    se = model.standard_errors(X, covariates=covariate)
    loadings = loadings if rotation is None else expfa.rotate(loadings, rotation).loadings
    ordinal = np.array(families) == "ordinal"
    dispersion = np.array([DISPERSIONS.get(family, np.nan) for family in families])
    cuts = np.concatenate(model.thresholds_) - np.ravel(CUTS - intercepts[ordinal, None])
    ratios = {
        "loadings": (model.components_ - matched(loadings, model.components_.T).T) / se.components,
        "intercepts": ((model.intercept_ - intercepts) / se.intercept)[~ordinal],
        "coefficients": (model.coef_[:, 0] - slopes) / se.coef[:, 0],
        "thresholds": cuts / np.concatenate(se.thresholds),
        "dispersions": ((model.dispersion_ - dispersion) / se.dispersion)[dispersion > 0],
    }
    return se.method, {kind: float(np.mean(np.abs(z) < 1.96)) for kind, z in ratios.items()}


def run() -> Results:
    rows = []
    for name, scenario in SCENARIOS.items():
        results = [replicate(scenario, seed) for seed in range(REPLICATES)]
        method, kinds = results[0]
        shares = 100 * np.array([list(covered.values()) for _, covered in results])
        errors = shares.std(axis=0, ddof=1) / np.sqrt(len(shares))
        rows.append([name, method, *map("{:.1f} ± {:.1f}".format, shares.mean(axis=0), errors)])
    yield Table("inference-intervals", ["Table", "`method`", *map(str.capitalize, kinds)], rows)

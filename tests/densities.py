"""Log-densities from SciPy and marginal likelihoods by brute force, sharing nothing with expfa."""

import itertools

import numpy as np
from scipy import integrate, special, stats
from simulation import DISPERSION, MEANS, THRESHOLDS

from expfa import families as f


def log_density(family, x, eta, weight=1.0, phi=DISPERSION, thresholds=THRESHOLDS):
    """``phi`` is the column's dispersion. A quasi family gives its extended quasi-likelihood."""
    x, eta, w, phi = np.broadcast_arrays(x, eta, weight, phi)
    mu = MEANS[family.link](eta)
    count = np.round(w * x)
    match family:
        case f.Quasi(base=base):
            deviance = np.vectorize(_deviance, excluded=[0])(base, x, mu)
            variance = phi / w * _amended_variance(base, x)
            return -w * deviance / (2 * phi) - np.log(2 * np.pi * variance) / 2
        case f.Gaussian():
            return stats.norm.logpdf(x, mu, np.sqrt(phi / w))
        case f.Poisson():
            return stats.poisson.logpmf(count, w * mu)
        case f.NegativeBinomial():
            return stats.nbinom.logpmf(count, w / phi, 1 / (1 + phi * mu))
        case f.Binomial(trials=trials):
            success, failure = _log_chances(family.link, eta)
            ways = np.log(special.comb(w * trials, count))
            return ways + count * success + (w * trials - count) * failure
        case f.Gamma():
            return stats.gamma.logpdf(x, w / phi, scale=mu * phi / w)
        case f.InverseGaussian():
            return stats.invgauss.logpdf(x, mu * phi / w, scale=w / phi)
        case f.Tweedie(power=power):
            return _compound_poisson(x, mu, phi / w, power)
    bounds, level = np.r_[-np.inf, thresholds, np.inf], np.searchsorted(family.levels, x)
    low, high = bounds[level] - eta, bounds[level + 1] - eta
    # Both links are symmetric, and the left tail keeps its digits.
    low, high = np.where(low + high > 0, (-high, -low), (low, high))
    below, through = (_log_chances(family.link, bound)[0] for bound in (low, high))
    return w * (through + np.log(-np.expm1(below - through)))


def _log_chances(link, eta):
    if link == "cloglog":
        return np.log(-np.expm1(-np.exp(eta))), -np.exp(eta)
    log_cdf = special.log_expit if link == "logit" else special.log_ndtr
    return log_cdf(eta), log_cdf(-eta)


def _compound_poisson(x, mu, phi, power):
    rate, shape = mu ** (2 - power) / (phi * (2 - power)), (2 - power) / (power - 1)
    likeliest = np.max(x ** (2 - power) / (phi * (2 - power)))
    jumps = np.arange(1, likeliest + 12 * np.sqrt(likeliest) + 40).reshape(-1, *[1] * x.ndim)
    amounts = stats.gamma.logpdf(np.where(x > 0, x, 1), shape * jumps, scale=mu / (rate * shape))
    terms = stats.poisson.logpmf(jumps, rate) + amounts
    return np.where(x > 0, special.logsumexp(terms, axis=0), -rate)


def variance_function(family, mu):
    """A negative binomial needs a fixed dispersion."""
    match family:
        case f.NegativeBinomial(dispersion=alpha):
            return mu + alpha * mu**2
        case f.Binomial(trials=trials):
            return mu * (1 - mu / trials)
        case f.Tweedie(power=power):
            return mu**power
    return mu ** {f.Gaussian: 0, f.Poisson: 1, f.Gamma: 2, f.InverseGaussian: 3}[type(family)]


def _amended_variance(family, x):
    """Nelder and Pregibon's, which is positive at the ends of the support."""
    match family:
        case f.Poisson() | f.NegativeBinomial():
            return variance_function(family, x + 1 / 6)
        case f.Binomial(trials=trials):
            return (x + 1 / 6) * (trials - x + 1 / 6) / (trials + 1 / 3)
        case f.Tweedie():
            return variance_function(family, np.where(x > 0, x, 1 / 6))
    return variance_function(family, x)


def _deviance(family, x, mu):
    def integrand(t):
        return 2 * (x - t) / variance_function(family, t)

    return integrate.quad(integrand, mu * getattr(family, "trials", 1), x, epsabs=1e-12)[0]


def row_log_density(model, row, scores, weight=1.0, offset=0.0):
    """log f(row | z) for each z in ``scores``, from a model's fitted attributes."""
    eta = scores @ model.components_ + model.intercept_ + offset
    weight = np.broadcast_to(weight, row.shape)
    total = np.zeros(len(scores))
    for j in np.flatnonzero(~np.isnan(row) & (weight > 0)):
        shapes = model.dispersion_[j], model.thresholds_[j]
        total += log_density(model.families_[j], row[j], eta[:, j], weight[j], *shapes)
    return total


def marginal_log_likelihood(model, row, weight=1.0, offset=0.0, points=81):
    """By the trapezoid rule over [-7, 7] for each factor."""
    axis, step = np.linspace(-7, 7, points, retstep=True)
    grid = np.array(list(itertools.product(axis, repeat=len(model.components_))))
    prior = np.sum(stats.norm.logpdf(grid) + np.log(step), axis=1)
    return special.logsumexp(prior + row_log_density(model, row, grid, weight, offset))

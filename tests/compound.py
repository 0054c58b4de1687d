"""The families that mix or nest simpler ones, in NumPy and SciPy alone."""

from typing import Any, NamedTuple

import numpy as np
from densities import log_density
from scipy import special, stats
from simulation import MEANS, Simulated, draw

from expfa import families as f


class Case(NamedTuple):
    name: str
    family: Any
    truth: dict  # a column's estimates, at an intercept of 0

    def log_density(self, x, eta, weight=1.0, **changed):
        x, eta, w = np.broadcast_arrays(x, eta, weight)
        return _log_density(self.family, x, eta, w, **(self.truth | changed))

    def draw(self, eta, rng):
        return _draw(self.family, eta, rng, **self.truth).astype(float)

    def simulate(self, n, p, rank=1, scale=0.8, seed=0):
        rng = np.random.default_rng(seed)
        loadings = scale * rng.uniform(0.6, 1.4, (p, rank)) * rng.choice([-1, 1], (p, rank))
        intercepts, scores = rng.normal(0.4, 0.3, p), rng.standard_normal((n, rank))
        X = self.draw(scores @ loadings.T + intercepts, rng)
        return Simulated(X, loadings, intercepts, scores)


_LEVELS, _STEPS = (1, 2, 3, 5), [0.6, 0.2, -1.0]
_GUESS, _ZEROS = {"guessing": 0.2}, {"zero_probability": 0.25}
CASES = [
    Case("3pl", f.Binomial(guessing="per_column"), _GUESS),
    Case("partial_credit", f.PartialCredit(_LEVELS), {"category_intercepts": _STEPS}),
    Case("nominal", f.Nominal(_LEVELS), {"category_intercepts": _STEPS, "scoring": [1.8, 0.7]}),
    Case("zip", f.ZeroInflated(f.Poisson()), _ZEROS),
    Case("zinb", f.ZeroInflated(f.NegativeBinomial()), _ZEROS | {"dispersion": 0.3}),
    Case("beta", f.Beta(), {"dispersion": 0.1}),
    Case("ordered_beta", f.OrderedBeta(), {"cutpoints": [-1.0, 2.0], "dispersion": 0.1}),
    Case("beta_binomial", f.BetaBinomial(8), {"dispersion": 0.2}),
]
OTHER_OPTIONS = [
    Case("rare_guess", f.Binomial(4, guessing="per_column"), {"guessing": 0.004}),
    *(Case(k, f.Binomial(4, link=k, guessing="per_column"), _GUESS) for k in ("probit", "cloglog")),
    Case("zip_softplus", f.ZeroInflated(f.Poisson(link="softplus")), _ZEROS),
    Case("zinb_softplus", f.ZeroInflated(f.NegativeBinomial(link="softplus")), CASES[4].truth),
]


def _log_chances(eta, category_intercepts, scoring=(1, 2)):
    exponents = np.r_[0, scoring, 3] * eta[..., None] + np.r_[0, category_intercepts]
    return special.log_softmax(exponents, axis=-1)


def _shapes(eta, precision):
    return precision * special.expit(eta), precision * special.expit(-eta)


def _log_density(family, x, eta, w, **own):
    count = np.round(w * x)
    match family:
        case f.Binomial(trials=trials, link=link):
            success, failure = (log_density(f.Binomial(link=link), k, eta) for k in (1, 0))
            lucky, rest = np.log(own["guessing"]), np.log1p(-own["guessing"])
            hits = count * np.logaddexp(lucky, rest + success)
            ways = np.log(special.comb(w * trials, count))
            return ways + hits + (w * trials - count) * (rest + failure)
        case f.ZeroInflated(base=base):
            chance = own["zero_probability"]
            plain = np.log1p(-chance) + log_density(base, x, eta, w, own.get("dispersion", 1))
            return np.where(x == 0, np.logaddexp(np.log(chance), plain), plain)
        case f.Beta():
            return stats.beta.logpdf(x, *_shapes(eta, w / own["dispersion"]))
        case f.OrderedBeta():
            kind, inside = 1 + (x > 0) + (x == 1), np.where((x > 0) & (x < 1), x, 0.5)
            chance = log_density(f.Ordinal((1, 2, 3)), kind, eta, thresholds=own["cutpoints"])
            return chance + (kind == 2) * _log_density(f.Beta(), inside, eta, w, **own)
        case f.BetaBinomial(trials=trials):
            a, b = _shapes(eta, 1 / own["dispersion"])
            beta = special.betaln(count + a, (w * trials - count) + b) - special.betaln(a, b)
            return np.log(special.comb(w * trials, count)) + beta
    level = np.searchsorted(family.levels, x)[..., None]
    return w * np.take_along_axis(_log_chances(eta, **own), level, -1)[..., 0]


def _draw(family, eta, rng, **own):
    uniform = rng.random(eta.shape)
    match family:
        case f.Binomial(trials=trials, link=link):
            return rng.binomial(trials, own["guessing"] + (1 - own["guessing"]) * MEANS[link](eta))
        case f.ZeroInflated(base=base):
            return draw(base, eta, rng) * (uniform > own["zero_probability"])
        case f.Beta():
            return rng.beta(*_shapes(eta, 1 / own["dispersion"])).clip(1e-6, 1 - 1e-6)
        case f.OrderedBeta():
            latent, (low, high) = eta + special.logit(uniform), own["cutpoints"]
            return np.select(
                [latent < low, latent > high], [0, 1], _draw(f.Beta(), eta, rng, **own)
            )
        case f.BetaBinomial(trials=trials):
            return rng.binomial(trials, rng.beta(*_shapes(eta, 1 / own["dispersion"])))
    through = np.exp(_log_chances(eta, **own)).cumsum(axis=-1)[..., :-1]
    return np.array(family.levels)[np.sum(uniform[..., None] > through, axis=-1)]

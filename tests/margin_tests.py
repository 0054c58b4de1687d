"""M2 and C2 by their definition, in NumPy and SciPy alone."""

import itertools

import numpy as np
from scipy import linalg, special


def normal_grid(rank, nodes):
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    weights = np.prod(list(itertools.product(weights / weights.sum(), repeat=rank)), axis=1)
    return np.array(list(itertools.product(points, repeat=rank))), weights


def _statistic(observed, covariance, expected, at):
    """With its degrees of freedom. ``expected`` takes the parameters to the margins."""
    jacobian = [expected(at + step) - expected(at - step) for step in 1e-5 * np.eye(len(at))]
    free = linalg.null_space(jacobian, 1e-6)
    left = (observed - expected(at)) @ free
    return left @ linalg.solve(free.T @ covariance @ free, left), free.shape[1]


def by_patterns(X, levels, item_chances, at, weights):
    """From the chance of every response pattern, with each margin over the rows that have it.

    ``item_chances`` takes the parameters to an array (levels, nodes) for each item.
    """
    patterns = np.array(list(itertools.product(*levels)), float)

    def chances(values):
        joint = np.ones((1, len(weights)))
        for own in item_chances(values):
            joint = (joint[:, None] * own).reshape(-1, len(weights))
        return joint @ weights

    def margins(rows):
        centred = rows - chances(at) @ patterns
        own = [(x == k) + 0 * x for x, each in zip(rows.T, levels, strict=True) for k in each[1:]]
        return np.array([*own, *(a * b for a, b in itertools.combinations(centred.T, 2))])

    met = ~np.isnan(margins(X)).all(axis=1)
    design, observed = margins(patterns)[met], margins(X)[met]
    seen = 1.0 - np.isnan(observed)
    shares = seen / seen.sum(axis=1, keepdims=True)
    covariance = np.cov(design, aweights=chances(at), bias=True) * (shares @ shares.T)
    return _statistic(np.nanmean(observed, 1), covariance, lambda v: design @ chances(v), at)


def of_partial_credit(X, loadings, d, **_):
    (z, weights), levels = normal_grid(1, 41), np.unique(X)

    def item_chances(values):
        for slope, *steps in values.reshape(len(d), -1):
            logits = slope * np.arange(len(levels))[:, None] * z.T + np.r_[0, steps][:, None]
            yield special.softmax(logits, axis=0)

    at = np.hstack([loadings, np.array(d)[:, 1:]]).ravel()
    return by_patterns(X, [levels] * len(d), item_chances, at, weights)


def with_guessing(X, loadings, intercepts, guessing, **_):
    """For too many items to list the patterns: from the chances that sets of them are all right."""
    (z, weights), items = normal_grid(1, 41), np.eye(X.shape[1])
    first, second = np.triu_indices(len(items), 1)
    sets = np.vstack([items, items[first] + items[second]])

    def logs(values):
        slopes, shifts, floors = values.reshape(3, -1)
        return np.log(floors + (1 - floors) * special.expit(z * slopes + shifts))

    def expected(values):
        return weights @ np.exp(logs(values) @ sets.T)

    at = np.r_[np.ravel(loadings), intercepts, guessing]
    unions = (np.exp((sets @ own)[:, None] + sets @ own - sets * own @ sets.T) for own in logs(at))
    covariance = sum(map(np.multiply, weights, unions)) - np.outer(expected(at), expected(at))
    observed = np.mean(sets.sum(axis=1) == X @ sets.T, axis=0)
    return _statistic(observed, covariance / len(X), expected, at)

"""Three larger tables: the time of a default fit, and each family's held-out likelihood."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from harness import DATA
from harness.manual import Results, Table
from harness.timing import interleave, with_range
from numpy.typing import NDArray
from sklearn.model_selection import KFold

from expfa import EFM, families

FOLDS = 3
POINTS = 80  # of a kelp transect, so its cover is a multiple of 1 / POINTS
LEAST_PRESENCES = 10  # a rarer column may be absent from all the rows of a fold's fit
# This fit creeps on for minutes, far below the negative binomial.
CUT_SHORT = {("microcosm", "Zero-inflated Poisson"): {"max_iter": 100}}

COUNT_FAMILIES = {
    "Poisson": families.Poisson(),
    "Zero-inflated Poisson": families.ZeroInflated(families.Poisson()),
    "Negative binomial": families.NegativeBinomial(),
    "Zero-inflated negative binomial": families.ZeroInflated(families.NegativeBinomial()),
}
POINT_FAMILIES = {
    "Binomial": families.Binomial(POINTS),
    "Beta-binomial": families.BetaBinomial(POINTS),
}
COVER_FAMILIES = {
    "Ordered beta": families.OrderedBeta(),
    "Tweedie, power 1.5": families.Tweedie(1.5),
}


class Community(NamedTuple):
    X: NDArray[Any]
    rank: int
    offset: NDArray[np.float64] | None = None

    def data(self, rows: Any = slice(None)) -> dict[str, Any]:
        return {"X": self.X[rows], "offset": None if self.offset is None else self.offset[rows]}


def communities() -> dict[str, Community]:
    def read(name: str, column: Any = slice(None)) -> NDArray[Any]:
        return np.asarray(pd.read_csv(DATA / "tables" / f"{name}.csv")[column])

    return {
        "microcosm": Community(read("microcosm"), 5, np.log(read("microcosm_env", "Offset"))),
        "oaks": Community(read("oaks"), 5, np.log(read("oaks_offset"))),
        "kelpforest": Community(read("kelpforest"), 2),
    }


def time_default_fits() -> Results:
    tables, rows = communities(), []
    known = COUNT_FAMILIES | COVER_FAMILIES
    for name, family in (
        ("microcosm", "Zero-inflated negative binomial"),
        ("kelpforest", "Ordered beta"),
    ):
        model = EFM(tables[name].rank, family=known[family], n_threads=1)
        seconds = interleave([partial(model.fit, **tables[name].data())]).seconds
        rows.append([name, family, with_range(seconds), model.converged_])
    yield Table("communities-times", ["Table", "Family", "Seconds", "Converged"], rows)


def held_out(community: Community, family: Any, **options: Any) -> NDArray[np.float64]:
    """Each row's marginal log-likelihood, under a fit to the other folds."""
    values = np.empty(len(community.X))
    for train, test in KFold(FOLDS, shuffle=True, random_state=0).split(values):
        model = EFM(community.rank, family=family, n_threads=1, **options)
        model.fit(**community.data(train))
        values[test] = model.score_samples(**community.data(test))
    return values


def _of_kelp(kelp: Community) -> dict[str, NDArray[np.float64]]:
    """A density of cover, times the step between its values, stands for a probability."""
    cover = kelp.X[:, np.sum(kelp.X > 0, axis=0) >= LEAST_PRESENCES]
    shares, points = kelp._replace(X=cover), kelp._replace(X=np.round(POINTS * cover))
    steps = np.sum(cover > 0, axis=1) * np.log(POINTS)
    found = {name: held_out(points, family) for name, family in POINT_FAMILIES.items()}
    return found | {
        name: held_out(shares, family) - steps for name, family in COVER_FAMILIES.items()
    }


def compare_families() -> Results:
    rows = []
    for table, community in communities().items():
        if table == "kelpforest":
            found = _of_kelp(community)
        else:
            found = {
                name: held_out(community, family, **CUT_SHORT.get((table, name), {}))
                for name, family in COUNT_FAMILIES.items()
            }
        best = max(found.values(), key=np.mean)
        for name, values in found.items():
            error = np.std(best - values, ddof=1) / np.sqrt(len(values))
            short = f"{np.mean(best - values):,.1f} ± {error:.1f}" if error else ""
            rows.append([table, name if error else f"**{name}**", values.mean(), short])
    header = ["Table", "Family", "Log-likelihood a row", "Short of the best"]
    yield Table("communities-families", header, rows, 1)

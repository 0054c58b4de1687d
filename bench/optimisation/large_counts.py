"""The Adam solvers on real count matrices, beside the variational one."""

from functools import partial

from counts.matrices import load
from harness.manual import Results, Table
from harness.timing import interleave, with_range

from expfa import EFM

_SOLVERS = ("variational", "laplace", "sampling")
_OPTIONS = {"family": "poisson", "size_factors": "total", "loading_prior_sd": 2.5, "n_threads": 1}


def run() -> Results:
    rows = []
    for name in ("text_bbc", "baron_mouse1"):
        X = load(name)[0]
        models = [EFM(10, solver=solver, **_OPTIONS) for solver in _SOLVERS]
        timings = interleave([partial(model.fit_transform, X) for model in models])
        for model, seconds in zip(models, timings.seconds, strict=True):
            rows.append(
                [name, f'`"{model.solver}"`', with_range(seconds), model.n_iter_, model.score(X)]
            )
    header = ["Matrix", "Solver", "Seconds", "Iterations", "Log-likelihood a row"]
    yield Table("solvers-large", header, rows, digits=1)

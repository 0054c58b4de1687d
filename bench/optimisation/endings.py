"""How far from EM each solver ends, with its own start and stopping rule."""

from harness.manual import Results, Table

from .settings import FAMILIES, Setting

_SOLVERS = ("auto", "variational", "laplace", "sampling", "sml")


def run() -> Results:
    rows = []
    for columns in (5, 10, 512):
        for family in FAMILIES:
            setting = Setting(family, columns)
            best = setting.model(solver="em").fit(setting.X).score(setting.X)
            row = [str(setting)]
            # With 512 columns simulated likelihood is far off and slow, as its paths show.
            for solver in _SOLVERS[: -1 if columns > 100 else None]:
                model = setting.model(solver=solver).fit(setting.X)
                row.append(f"{max(best - model.score(setting.X), 0):.3f} ({model.n_iter_})")
            rows.append(row + [""] * (1 + len(_SOLVERS) - len(row)))
    yield Table("solvers-endings", ["Setting", *(f'`"{solver}"`' for solver in _SOLVERS)], rows)

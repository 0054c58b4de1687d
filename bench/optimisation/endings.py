"""How far from EM each solver ends, with its own start and stopping rule."""

from studies.tables import print_table

from .settings import FAMILIES, Setting

_SOLVERS = ("auto", "variational", "laplace", "sampling", "sml")


def run(threads: int, quick: bool) -> None:
    rows = []
    for columns in (5,) if quick else (5, 10, 512):
        for family in FAMILIES:
            setting = Setting(family, columns)
            best = setting.model(solver="em", n_threads=threads).fit(setting.X).score(setting.X)
            row = [str(setting)]
            # With 512 columns simulated likelihood is far off and slow, as its paths show.
            for solver in _SOLVERS[: -1 if columns > 100 else None]:
                model = setting.model(solver=solver, n_threads=threads).fit(setting.X)
                row.append(f"{max(best - model.score(setting.X), 0):.3f} ({model.n_iter_})")
            rows.append(row + [""] * (1 + len(_SOLVERS) - len(row)))
    print("Nats a row below EM (iterations)\n")
    print_table(["Setting", *(f'`"{solver}"`' for solver in _SOLVERS)], rows)

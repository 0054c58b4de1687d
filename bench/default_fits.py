"""Fits every real table on the defaults, in each family that suits it, at ranks 1 to 5.

Tables of up to 100,000 entries are also fitted from 30 starts with another seed.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import NamedTuple

from defaults.tables import Case, cases
from studies.tables import print_table

from expfa import EFM

_SMALL = 100_000
_STARTS = 30


class Result(NamedTuple):
    label: str
    small: bool
    seconds: float
    converged: bool
    above_bound: float  # the likelihood less the objective, prior aside
    short: float  # of the best of many starts


def _fit(case: Case, rank: int, **options: object) -> EFM:
    model = EFM(rank, family=case.family, n_threads=1, **case.options, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(case.X, **case.data)


def _measure(case: Case, rank: int) -> Result:
    begun = time.process_time()
    model = _fit(case, rank)
    seconds, small = time.process_time() - begun, case.entries <= _SMALL
    objective = model.objective_path_[-1]
    penalised = [family.link != "identity" for family in model.families_]
    bound = objective + (model.components_[:, penalised] ** 2).sum() / (2 * 2.5**2)
    likelihood = model.score_samples(case.X, **case.data).sum()
    short = 0.0
    if small:
        short = _fit(case, rank, n_init=_STARTS, random_state=1).objective_path_[-1] - objective
    label = f"{case.name}, {case.family}, rank {rank}"
    return Result(label, small, seconds, model.converged_, likelihood - bound, short)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real tables")
    parser.add_argument("--only", nargs="+", help="the names of tables")
    arguments = parser.parse_args()
    results = []
    for case in cases(arguments.data):
        for rank in range(1, 6) if case.name in (arguments.only or [case.name]) else ():
            results.append(one := _measure(case, rank))
            print(
                f"{one.label}: {one.seconds:.2f} s, converged {one.converged}, "
                f"{one.above_bound:+.2f} over the objective, {one.short:.2f} short",
                flush=True,
            )

    small = [one for one in results if one.small]
    faults = {
        "Not converged": [one for one in results if not one.converged],
        # Where the fit ends with cubature, two grids may differ by a little.
        "Likelihood over 0.1 under the objective": [r for r in results if r.above_bound < -0.1],
        "Over a nat short": [one for one in small if one.short > 1],
        "Small, and over 5 s": [one for one in small if one.seconds > 5],
    }
    print(f"\n{len(results)} fits, {len(small)} of them of small tables\n")
    rows = [[name, len(found), "; ".join(r.label for r in found)] for name, found in faults.items()]
    print_table(["Fault", "Fits", "Which"], rows)


if __name__ == "__main__":
    main()

"""Repeat the comparison of solvers in section 4.1 of Wang and Carvalho.

    python bench/solver_study.py --figures docs/figures

It prints Markdown tables and saves figures. Name some parts to run only those.
"""

import argparse
from functools import partial
from pathlib import Path

from optimisation import endings, gradient_error, paths, step_times
from threadpoolctl import threadpool_limits

PARTS = {
    "steps": step_times.run,
    "gradient": gradient_error.run,
    **{name: partial(paths.run, name) for name in paths.FIGURES},
    "endings": endings.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--figures", type=Path, default=Path(), help="where the figures go")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--quick", action="store_true", help="a few steps, to check that it runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts: {sorted(unknown)}")

    arguments.figures.mkdir(parents=True, exist_ok=True)
    for name in arguments.parts or PARTS:
        with threadpool_limits(1, user_api="blas"):
            figure = PARTS[name](arguments.threads, arguments.quick)
        if figure is not None:
            figure.savefig(arguments.figures / f"solvers-{name}.png", dpi=80)


if __name__ == "__main__":
    main()

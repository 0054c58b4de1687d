"""Repeat one study of Wang and Carvalho: print its tables and save its figure."""

import argparse
from pathlib import Path

from studies import aucs, covariance, faces, fashion_mnist

WITH_DATA = {
    "fashion-mnist": (fashion_mnist, "the folder with train-images-idx3-ubyte.gz and its labels"),
    "faces": (faces, "the folder with orl.npz"),
    "aucs": (aucs, "the folder with aucs_edges.csv and aucs_actors.csv"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    output = argparse.ArgumentParser(add_help=False)
    output.add_argument("--figures", type=Path, default=Path(), help="where the figure goes")
    studies = parser.add_subparsers(dest="study", required=True)
    studies.add_parser("covariance", parents=[output], help=covariance.__doc__)
    for name, (module, files) in WITH_DATA.items():
        study = studies.add_parser(name, parents=[output], help=module.__doc__)
        study.add_argument("data", type=Path, help=files)
    arguments = parser.parse_args()

    arguments.figures.mkdir(parents=True, exist_ok=True)
    if arguments.study == "covariance":
        figure = covariance.run()
    else:
        figure = WITH_DATA[arguments.study][0].run(arguments.data)
    figure.savefig(arguments.figures / f"study-{arguments.study}.png", dpi=80)


if __name__ == "__main__":
    main()

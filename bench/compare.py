"""Time expfa beside its peers, on one thread each, and judge the fits.

    python bench/compare.py --peer-python PEERS/bin/python --json times.json --chart times.png

Every fit has a fresh process, and only the fit itself is timed. The sides take turns, so that a
slow spell of the machine falls on both. The Markdown table holds medians.
"""

import argparse
import json
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import workloads
from peers import Fit

# The peer that each workload is measured against, by the name of its adapter.
PEERS = {
    "W1": "glmpca_fast",
    "W2": "deepirtools",
    "W3": "scikit_learn",
    "W4": "fastglmpca",
    "W5": "glmpca",
    "W6": "fastglmpca",
}
_ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL", "RAYON")}


@dataclass(frozen=True)
class Run:
    """One timed fit."""

    library: str
    version: str
    seconds: float
    converged: bool | None
    quality: dict[str, float]


@dataclass(frozen=True)
class Comparison:
    """All the runs of one workload."""

    workload: str
    ours: list[Run]
    theirs: list[Run]
    pca_accuracy: float | None = None


def run(python: str, adapter: str, workload: workloads.Workload) -> Run:
    """Fit a workload in a new process of the given interpreter."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        workload.problem.save(folder)
        process = subprocess.run(
            [python, "-m", "peers", adapter, name],
            cwd=Path(__file__).parent,
            env=os.environ | _ONE_THREAD,
            capture_output=True,
            text=True,
            check=False,
        )
        if process.returncode:
            sys.exit(f"{adapter} failed under {python} ({process.returncode}):\n{process.stderr}")
        record = json.loads((folder / "run.json").read_text())
        fit = Fit.load(folder)
    library = adapter.replace("_", "-")
    return Run(library, record["version"], record["seconds"], fit.converged, workload.quality(fit))


def compare(name: str, workload: workloads.Workload, peer_python: str, repeats: int) -> Comparison:
    """Run expfa and the workload's peer in turn, reporting progress on standard error."""
    ours: list[Run] = []
    theirs: list[Run] = []
    sides = (ours, sys.executable, "expfa"), (theirs, peer_python, PEERS[name])
    for _ in range(repeats):
        for runs, python, adapter in sides:
            runs.append(run(python, adapter, workload))
            print(f"{name} {runs[-1].library}: {runs[-1].seconds:.3f} s", file=sys.stderr)
    pca_accuracy = None
    if workload.labels is not None and workload.problem.size_factors:
        scores = workloads.log_pca_scores(workload.problem.X, workload.problem.rank)
        pca_accuracy = workloads.neighbour_accuracy(scores, workload.labels)
    return Comparison(name, ours, theirs, pca_accuracy)


def table(comparisons: Sequence[Comparison]) -> str:
    """Return the medians as a Markdown table."""
    rows = [
        ["Workload", "Peer", "expfa, s", "Peer, s", "Ratio", "expfa's fit", "Peer's fit"],
        ["---", "---", "---:", "---:", "---:", "---", "---"],
    ]
    notes = []
    for c in comparisons:
        ours, theirs = _seconds(c.ours), _seconds(c.theirs)
        title = f"{c.workload} {workloads.TITLES[c.workload]}"
        peer = f"{c.theirs[0].library} {c.theirs[0].version}"
        times = [f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.1f}"]
        rows.append([title, peer, *times, _describe(c.ours), _describe(c.theirs)])
        if c.pca_accuracy is not None:
            notes.append(
                f"\nOn {c.workload}, PCA of log-normalised counts has accuracy "
                f"{c.pca_accuracy:.4f}."
            )
    return "\n".join([f"| {' | '.join(row)} |" for row in rows] + notes)


def chart(comparisons: Sequence[Comparison], path: Path) -> None:
    """Draw error against time: a panel per workload and a point per run."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    n_columns = min(3, len(comparisons))
    n_rows = -(-len(comparisons) // n_columns)
    figure = Figure(figsize=(3.6 * n_columns, 3 * n_rows), layout="constrained")
    for index, c in enumerate(comparisons, start=1):
        ax = figure.add_subplot(n_rows, n_columns, index)
        simulated = "error" in c.ours[0].quality
        for runs, marker in (c.ours, "o"), (c.theirs, "s"):
            errors = [r.quality["error"] if simulated else 1 - r.quality["accuracy"] for r in runs]
            ax.plot([r.seconds for r in runs], errors, marker, alpha=0.8, label=runs[0].library)
        if c.pca_accuracy is not None:
            ax.axhline(1 - c.pca_accuracy, color="0.5", linestyle=":", label="PCA of log counts")
        times = [r.seconds for r in c.ours + c.theirs]
        ax.set(
            title=f"{c.workload} {workloads.TITLES[c.workload]}",
            xscale="log",
            xlim=(min(times) / 4, max(times) * 4),
            ylim=(0, 1.15 * ax.get_ylim()[1]),
            xlabel="Seconds, one thread",
            ylabel="Subspace error" if simulated else "15-NN error rate",
        )
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.legend(loc="lower right", fontsize="small")
    figure.savefig(path, dpi=120)


def main() -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="WORKLOAD", help="any of W1 to W6 (default: all)")
    add("--peer-python", default=sys.executable, help="interpreter with peers/requirements.txt")
    add("--repeats", type=int, default=3, help="runs of each side (default: 3)")
    add("--data", type=Path, help="folder with W6's files (default: EXPFA_DATA)")
    add("--fashion-mnist", type=Path, default=workloads.FASHION_MNIST, help="folder with W5's")
    add(
        "--cap",
        type=int,
        default=0,
        help="on W6, run once, and stop the peer after so many iterations",
    )
    add("--json", type=Path, help="write every run to this file")
    add("--chart", type=Path, help="draw error against time in this file")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in PEERS]:
        parser.error(f"unknown workload {unknown[0]}; choose from {', '.join(PEERS)}")
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    if (found := shutil.which(args.peer_python)) is None:
        parser.error(f"--peer-python: cannot run {args.peer_python}")
    peer_python = str(Path(found).absolute())  # following the link would leave its environment
    try:  # all at once, so that a missing file shows before any time is spent
        loaded = {n: workloads.load(n, args.data, args.fashion_mnist) for n in args.names or PEERS}
    except FileNotFoundError as error:
        parser.error(f"{error.filename} is missing; see --data and --fashion-mnist")

    comparisons = []
    for name, workload in loaded.items():
        if name == "W6" and args.cap:
            capped = replace(workload, problem=replace(workload.problem, cap=args.cap))
            comparisons.append(compare(name, capped, peer_python, 1))
        else:
            comparisons.append(compare(name, workload, peer_python, args.repeats))
        if args.json:  # after each workload, so that a later failure loses nothing
            report = {"cpu": _cpu(), "comparisons": [asdict(c) for c in comparisons]}
            args.json.write_text(json.dumps(report, indent=1) + "\n")
    print(f"{_cpu()}, one thread, median of {args.repeats}.\n\n{table(comparisons)}")
    if args.chart:
        chart(comparisons, args.chart)


def _seconds(runs: Sequence[Run]) -> float:
    return statistics.median(r.seconds for r in runs)


def _describe(runs: Sequence[Run]) -> str:
    parts = []
    for measure in runs[0].quality:
        digits = 10 if measure == "log-likelihood" else 4
        parts.append(f"{measure} {statistics.median(r.quality[measure] for r in runs):.{digits}f}")
    if runs[0].converged is not None:
        parts.append("converged" if all(r.converged for r in runs) else "not converged")
    return ", ".join(parts)


def _cpu() -> str:
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


if __name__ == "__main__":
    main()

"""Builds kernels.cpp for each instruction set that this processor runs, and tabulates it."""

import json
import os
import subprocess
from typing import Any

from harness import CHECKOUT
from harness.manual import Results, Table
from harness.timing import median

from expfa._cpu import supported

_BUILD = CHECKOUT / "build" / "kernels"
# OpenBLAS is held to the same instructions as the sweep.
_BLAS_CORES = {"x86-64-v4": "SkylakeX", "x86-64-v3": "Haswell", "baseline": "Nehalem"}


def _measure(isa: str) -> list[dict[str, Any]]:
    program = _BUILD / f"kernels_{isa.replace('-', '_')}"
    environment = os.environ | {"OPENBLAS_CORETYPE": _BLAS_CORES[isa]}
    report = subprocess.check_output([program, "--benchmark_format=json"], env=environment)
    return json.loads(report)["benchmarks"]


def _cell(run: dict[str, Any]) -> str:
    shares = (100 * run[f"share_{which}"] for which in ("median", "least", "most"))
    return "{} ns, {:.0f}% ({:.0f} to {:.0f})".format(median(run["ns_per_entry"]), *shares)


def run() -> Results:
    options = "-DEXPFA_PYTHON=OFF", "-DEXPFA_BENCHMARKS=ON"
    subprocess.run(["cmake", "-S", CHECKOUT, "-B", _BUILD, *options], check=True)
    subprocess.run(["cmake", "--build", _BUILD, "-j", str(os.cpu_count())], check=True)
    isas = supported[::-1]
    rows = []
    for runs in zip(*map(_measure, isas), strict=True):
        family, precision, rank = runs[0]["name"].split("/")[:3]
        rows.append([family, rank, precision, *map(_cell, runs)])
    yield Table("kernels", ["Family", "Rank", "Precision", *isas], rows)

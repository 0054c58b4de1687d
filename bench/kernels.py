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


def _program(isa: str) -> str:
    return f"kernels_{isa.replace('-', '_')}"


def _measure(isa: str, pattern: str) -> list[dict[str, Any]]:
    environment = os.environ | {"OPENBLAS_CORETYPE": _BLAS_CORES[isa]}
    options = "--benchmark_format=json", f"--benchmark_filter={pattern}"
    report = subprocess.check_output([_BUILD / _program(isa), *options], env=environment)
    return json.loads(report)["benchmarks"]


def _cell(run: dict[str, Any]) -> str:
    shares = (100 * run[f"share_{which}"] for which in ("median", "least", "most"))
    return "{} ns, {:.0f}% ({:.0f} to {:.0f})".format(median(run["ns_per_entry"]), *shares)


def _header_and_rows(pattern: str) -> tuple[list[str], list[list[str]]]:
    options = "-DEXPFA_PYTHON=OFF", "-DEXPFA_BENCHMARKS=ON"
    subprocess.run(["cmake", "-S", CHECKOUT, "-B", _BUILD, *options], check=True)
    isas = supported[::-1]
    build = "cmake", "--build", str(_BUILD), "-j", str(os.cpu_count())
    subprocess.run([*build, "--target", *map(_program, isas)], check=True)
    rows = []
    for runs in zip(*(_measure(isa, pattern) for isa in isas), strict=True):
        family, precision, rank = runs[0]["name"].split("/")[:3]
        rows.append([family, rank, precision, *map(_cell, runs)])
    return ["Family", "Rank", "Precision", *isas], rows


def plain() -> Results:
    yield Table("kernels", *_header_and_rows("^[a-z_]+/"))


def for_large_tables() -> Results:
    """Pooled sweeps and Adam's gradients, whose names follow the family's after a comma."""
    yield Table("averaging-kernels", *_header_and_rows(","))

"""Checks that the repaired x86-64 Linux wheel named on the command line is complete."""

import sys
import zipfile
from fnmatch import filter as matching
from pathlib import Path

source = Path(__file__).parents[1] / "python"
wanted = [
    *(path.relative_to(source).as_posix() for path in source.rglob("*.py")),
    *(f"expfa/{name}" for name in ("py.typed", "_cpu.pyi", "_core_baseline.pyi", "_cpu.*.so")),
    *(f"expfa/_core_{isa}.*.so" for isa in ("baseline", "x86_64_v3", "x86_64_v4")),
    "expfa.libs/libgomp*",
    "expfa-*.dist-info/licenses/LICENSE",
    "expfa-*.dist-info/licenses/cpp/third_party/eigen/COPYING.MPL2",
]
with zipfile.ZipFile(sys.argv[1]) as wheel:
    names = wheel.namelist()
if missing := [pattern for pattern in wanted if not matching(names, pattern)]:
    sys.exit(f"The wheel lacks {missing}.")
if strays := [name for name in names if name.endswith((".h", ".hpp", ".cpp", ".pyc"))]:
    sys.exit(f"The wheel should not hold {strays}.")
print(f"The wheel holds all {len(wanted)} expected files.")

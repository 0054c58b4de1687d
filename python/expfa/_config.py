"""What this installation runs on."""

from importlib import metadata

from ._base.native import AVAILABLE, ISA, VERSION, core
from ._base.threads import thread_count


def show_config() -> None:
    """Print the versions, the instruction set in use and the default number of threads."""
    facts = {
        "expfa": VERSION,
        "instruction set": f"{ISA} ({core.simd})",
        "available": ", ".join(AVAILABLE),
        "OpenMP": "yes" if core.has_openmp else "no",
        "threads": thread_count(None),
        "Eigen": core.eigen_version,
        **{name: metadata.version(name) for name in ("numpy", "scipy", "scikit-learn")},
    }
    for name, value in facts.items():
        print(f"{name:>15}: {value}")

"""The pictures that the manual's own samples draw."""

import subprocess
import sys

from harness import CHECKOUT
from harness.manual import Results


def redraw() -> Results:
    """The tests run the samples, and put their pictures in place."""
    command = [sys.executable, "-m", "pytest", "-q", "tests/test_docs.py", "-k", "samples"]
    subprocess.run([*command, "--redraw"], cwd=CHECKOUT, check=True)
    return iter(())

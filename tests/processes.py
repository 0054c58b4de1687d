"""What tests of memory, threads and interrupts share."""

import os
import subprocess
import sys
import textwrap
from functools import cache

import pytest
from simulation import simulate

from expfa import families as f

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
stops_short = pytest.mark.filterwarnings("ignore:The fit did not converge")


def run_python(code, **environment):
    """The output of a fresh interpreter."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@cache
def large_counts():
    """Enough work for the core to start its threads."""
    return simulate(f.NegativeBinomial(), 2200, 500, 3, scale=0.3).X

"""Memory, threads, forks and interrupts."""

import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from simulation import SOLVERS, assert_finite, estimator, label, simulate
from threadpoolctl import threadpool_info, threadpool_limits

from expfa import EFM, select_rank
from expfa import families as f
from expfa._base.native import core
from expfa._data.block import Block
from expfa._fit.optimiser import Optimiser
from expfa.solvers import EM, Adam
from expfa.solvers._adam import Steps

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
numerical = partial(pytest.param, marks=pytest.mark.numerical)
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


@pytest.mark.parametrize("solver", ["auto", "em", Adam(batch_size=8), "dmf"])
@pytest.mark.parametrize("family", [f.Gaussian(), f.Poisson()], ids=label)
@pytest.mark.filterwarnings("ignore:No variation")
def test_wide_data_needs_no_square_array(family, solver):
    X, _, _, truth = simulate(family, 30, 5000, 1)
    tracemalloc.start()
    try:
        scores = estimator(solver, 1, family=family, tol=1e-3).fit_transform(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5000 * 5000
    assert abs(np.corrcoef(scores[:, 0], truth[:, 0])[0, 1]) > 0.99


@linux_only
def test_nothing_of_the_tables_size_is_made():
    """The process's own high-water mark, which counts the core's allocations too."""
    output = run_python("""
        import re, warnings
        import numpy as np
        from scipy import sparse
        from expfa import EFM, select_rank

        def peak():
            return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])

        warnings.simplefilter("ignore")
        rng = np.random.default_rng(0)
        # Overlapping rows: 574,773 x 208 answers in half a megabyte.
        answers = np.lib.stride_tricks.sliding_window_view(rng.random(574_980) < 0.3, 208)
        counts = sparse.random(12_000, 10_000, 0.001, "csr", random_state=rng, data_rvs=np.ones)
        before = peak()
        for X, family in (counts, "poisson"), (answers, "bernoulli"):
            model = EFM(family=family, max_iter=1, tol=1e-2, dtype="float32", n_threads=1)
            assert np.isfinite(model.fit_transform(X)).all()
            print((peak() - before) / np.prod(X.shape))
    """)
    bytes_per_entry = [float(line) for line in output.split()]
    assert len(bytes_per_entry) == 2
    assert max(bytes_per_entry) < 1


def test_a_rank_whose_model_could_not_score_a_row_is_refused_with_its_size():
    X = sparse.csr_array((200_000, 30_000))
    with pytest.raises(MemoryError, match=r"n_components=3000.*30,000 x 4,501,500"):
        EFM(3000, family="poisson").fit(X)
    with pytest.raises(MemoryError, match="30,000 x 4,501,500"):
        select_rank(X, "poisson", 3000)


@stops_short
def test_results_that_cannot_fit_are_refused_with_their_size():
    X = np.random.default_rng(0).normal(size=(4, 200_000))
    model = EFM(1, family=f.Gaussian(dispersion=1.0), max_iter=1).fit(X)
    with pytest.raises(MemoryError, match="200,000 x 200,000"):
        model.get_covariance()
    with pytest.raises(MemoryError, match="500,000 x 200,000"):
        model.inverse_transform(np.zeros((500_000, 1)))


@cache
def large_counts():
    """Enough work for the core to start its threads."""
    return simulate(f.NegativeBinomial(), 2200, 500, 3, scale=0.3).X


def fitted_bits(n_threads, solver="variational", storage=np.asarray, family="poisson", rank=3):
    X = storage(large_counts())
    model = estimator(solver, rank, family=family, max_iter=1 + (solver not in SOLVERS[3:6]))
    model.set_params(n_threads=n_threads, random_state=3).fit(X)
    results = model.components_, model.dispersion_, model.objective_path_, model.transform(X)
    return np.concatenate(results, axis=None)


@stops_short
@pytest.mark.parametrize(
    "case",
    [
        ("variational", np.asarray, "negative_binomial", 8),
        numerical(("variational", lambda X: sparse.csr_array(X, dtype=np.float32), "poisson", 8)),
        numerical(("variational", lambda X: X.reshape(50, -1), "poisson", 8)),
        # Its quadrature rule depends on which rows share a tile.
        ("variational", lambda X: X[:550, :400], f.Poisson(link="softplus"), 8),
        ("variational", np.asarray, "gaussian", 8),
        ("dmf", np.asarray, "poisson", 8),
        (EM(n_nodes=3), np.asarray, "poisson", 2),
        ("laplace", lambda X: X.reshape(200, -1)[:, :2000], "poisson", 8),
        ("sampling", lambda X: X[:200, :200], "poisson", 3),
        ("sml", lambda X: X[:200, :200], "poisson", 3),
    ],
    ids=[
        "dense",
        "sparse",
        "wide",
        "averaged",
        "gaussian",
        "dmf",
        "em",
        "laplace",
        "sampling",
        "sml",
    ],
)
def test_two_threads_give_the_bits_of_one(case):
    assert_array_equal(fitted_bits(1, *case), fitted_bits(2, *case))


@stops_short
def test_two_python_threads_can_fit_at_once():
    limits = threadpool_info()
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(fitted_bits, [1, 2])
    assert_array_equal(first, fitted_bits(1))
    assert_array_equal(second, first)
    assert threadpool_info() == limits


@stops_short
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_child_can_use_threads():
    expected = fitted_bits(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(fitted_bits, [2]).get(timeout=300), expected)


@pytest.fixture
def thread_counts(monkeypatch):
    """What the core and BLAS were allowed during each pass over the data."""
    seen, native = set(), Block.native

    def spy(block):
        blas = max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
        seen.add((block.threads, blas))
        return native(block)

    monkeypatch.setattr(Block, "native", spy)
    return seen


@pytest.mark.parametrize(("n_threads", "limit", "expected"), [(1, 2, 1), (None, 1, 1), (3, 2, 3)])
def test_thread_limits_hold(thread_counts, n_threads, limit, expected):
    X = simulate(f.Poisson()).X
    with threadpool_limits(limit):
        model = estimator("variational", family="poisson", n_threads=n_threads, tol=1e-2).fit(X)
        model.transform(X), model.score(X), model.posterior(X)
    assert thread_counts == {(expected, 1)}


# joblib reads LOKY_MAX_CPU_COUNT where it reads a container's quota.
@pytest.mark.parametrize(("openmp", "quota"), [("1", "8"), ("8", "1")])
def test_the_environments_limits_hold(openmp, quota):
    code = "from expfa._base.threads import thread_count; print(thread_count(None))"
    assert run_python(code, OMP_NUM_THREADS=openmp, LOKY_MAX_CPU_COUNT=quota).strip() == "1"


@linux_only
def test_binding_threads_to_places_leaves_them_all_in_use():
    """The core's OpenMP must load first: another copy would narrow what it sees."""
    code = f"""
        import ctypes
        ctypes.CDLL({core.__file__!r})
        import numpy as np
        from expfa import EFM, select_rank
        from expfa._base.threads import thread_count

        X = np.random.default_rng(0).poisson(1, (2000, 400))
        one, two = (EFM(3, family="poisson", tol=1e-3, n_threads=k).fit(X) for k in (1, 2))
        print(thread_count(None), np.array_equal(one.components_, two.components_))
    """
    threads, same = run_python(code, OMP_PROC_BIND="true", OMP_NUM_THREADS="2").split()
    assert (threads, same) == ("2" if core.has_openmp else "1", "True")


# Each brings an OpenMP runtime of its own. PyTorch is too large to be a test dependency.
_EARLIER_LIBRARIES = {
    "sklearn": "from sklearn.cluster import KMeans; KMeans(2).fit(X)",
    "torch": "import torch; torch.ones(2000, 2000).exp().sum()",
}


@pytest.mark.parametrize("library", list(filter(find_spec, _EARLIER_LIBRARIES)))
def test_limits_hold_after_another_library_has_started_its_threads(library):
    output = run_python(f"""
        import numpy as np
        X = np.random.default_rng(0).poisson(1, (2000, 400))
        {_EARLIER_LIBRARIES[library]}
        from threadpoolctl import threadpool_limits
        from expfa import EFM, select_rank
        from expfa._base.threads import thread_count

        one, two = (EFM(3, family="poisson", tol=1e-3, n_threads=k).fit(X) for k in (1, 2))
        with threadpool_limits(1):
            print(thread_count(None), np.array_equal(one.components_, two.components_))
    """)
    assert output.split() == ["1", "True"]


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize(
    ("solver", "entry"),
    [
        ("variational", (Optimiser, "run")),
        (EM(n_nodes=9), (Optimiser, "run")),
        (Adam("sampling", n_samples=10**6), (Steps, "take")),
    ],
    ids=["variational", "em", "adam"],
)
def test_an_interrupt_stops_the_core_and_keeps_the_earlier_fit(
    monkeypatch, solver, entry, n_threads
):
    """Signals that wait for a call to end merge into one, so a second shows the core's polling."""
    X = simulate(f.Poisson()).X
    model = estimator("variational", family="poisson")
    scores = model.fit_transform(X)
    model.set_params(n_components=5, solver=solver, n_threads=n_threads, tol=0, max_iter=10**6)
    enter, places = getattr(*entry), []

    def timed(self, *arguments):
        if getattr(arguments[-1], "tol", 0) == 0:  # and not a rough fit for a start
            signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
        return enter(self, *arguments)

    def interrupt(_, frame):
        places.append((frame, frame.f_lasti))
        if frame.f_code.co_name == entry[1] and places[-2:] == [places[-1]] * 2:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    monkeypatch.setattr(*entry, timed)
    handler = signal.signal(signal.SIGALRM, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit(large_counts())
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
    assert_array_equal(model.transform(X), scores)
    assert_finite(model, X)


@pytest.mark.parametrize("n_threads", [1, 2])
def test_the_process_may_exit_while_a_daemon_thread_is_fitting(n_threads):
    code = f"""
        import threading, numpy as np, expfa
        X = np.random.default_rng(0).poisson(2, (3000, 100))
        model, fitted = expfa.EFM(3, family="poisson", n_threads={n_threads}), threading.Event()
        def fit_for_ever():
            while True:
                model.fit(X)
                fitted.set()
        threading.Thread(target=fit_for_ever, daemon=True).start()
        print(fitted.wait())
    """
    assert run_python(code) == "True\n"

"""Ctrl-C, and the end of the process, during a fit."""

import signal

import pytest
from numpy.testing import assert_array_equal
from processes import large_counts, run_python
from simulation import assert_finite, estimator, simulate

from expfa import families as f
from expfa._fit.optimiser import Optimiser
from expfa.solvers import EM, Adam
from expfa.solvers._adam import Steps


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize(
    ("solver", "entry"),
    [
        ("variational", (Optimiser, "run")),
        (EM(n_nodes=9), (Optimiser, "run")),
        (Adam("sampling", n_samples=10**6), (Steps, "ascend")),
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

    def timed(self, *arguments, **named):
        if not arguments or arguments[-1].tol == 0:  # and not a rough fit for a start
            signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
        return enter(self, *arguments, **named)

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

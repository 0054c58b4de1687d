"""`fit_report_` says what each stage climbed, and why it ended."""

import numpy as np
import pytest
from simulation import simulate
from sklearn.exceptions import ConvergenceWarning

from expfa import CFA, DMF, EFM, CountPCA, families
from expfa._fit import budgets
from expfa.solvers import Variational

ANSWERS = simulate(families.Binomial(), 300, 9, 1, scale=1.5).X
COUNTS = simulate(families.Poisson(), 120, 30, 4).X


def said_to_maximise(model, X):
    (line,) = (s for s in str(model.summary(X)).splitlines() if "estimates maximise" in s)
    return line.partition("maximise")[2].strip()


def test_the_default_fit_ends_on_the_likelihood():
    model = EFM(1, family="bernoulli", loading_prior_sd=None).fit(ANSWERS)
    first, others, finish = report = model.fit_report_
    assert report.name == ["first start", "other starts", "exact finish"]
    assert report.objective == ["lower bound", "lower bound", "likelihood"]
    assert first.ended == finish.ended == "converged"
    assert others.ended.startswith("confirmed")
    assert first.iterations + finish.iterations == model.n_iter_
    assert first.value == model.objective_path_[first.iterations - 1] < finish.value
    assert finish.value == pytest.approx(model.score_samples(ANSWERS).sum(), abs=0.01)
    assert said_to_maximise(model, ANSWERS) == "the likelihood"


def test_a_skipped_finish_shows():
    model = EFM(4, family="poisson", n_init=1).fit(COUNTS)
    skipped = "exact finish", "likelihood", 0, None, "skipped: the integral has 4 dimensions"
    assert model.fit_report_[-1] == skipped
    assert said_to_maximise(model, COUNTS) == "the lower bound"


def test_an_abandoned_finish_shows(monkeypatch):
    monkeypatch.setattr(budgets, "FINISH_OPERATIONS", 0)
    model = EFM(1, family="bernoulli", tol=1e-12).fit(ANSWERS)
    assert model.fit_report_[-1].ended == "abandoned: it spent its budget"
    assert said_to_maximise(model, ANSWERS) == "the lower bound, then the likelihood in part"


def test_running_out_of_iterations_shows():
    with pytest.warns(ConvergenceWarning):
        model = EFM(2, family="poisson", solver="variational", n_init=1, max_iter=2).fit(COUNTS)
    assert model.fit_report_.ended == ["reached max_iter"]


@pytest.mark.parametrize(
    ("model", "objective"),
    [
        (EFM(0, family="poisson"), "likelihood"),
        (EFM(2), "likelihood"),
        (EFM(2, solver=Variational("diagonal")), "lower bound"),
        (EFM(1, family="poisson", solver="em"), "likelihood"),
        (EFM(1, family="poisson", solver="laplace"), "Laplace approximation"),
        (CFA({"all": range(30)}), "likelihood"),
        (DMF(2, family="poisson"), "joint likelihood"),
    ],
    ids=str,
)
def test_the_last_stage_names_the_objective(model, objective):
    last = model.fit(COUNTS).fit_report_[-1]
    assert (last.objective, last.value) == (objective, model.objective_path_[-1])


def test_it_is_a_table():
    report = EFM(4, family="poisson", n_init=1).fit(COUNTS).fit_report_
    frame = report.to_frame()
    assert [*frame] == ["name", "objective", "iterations", "value", "ended"]
    assert frame["iterations"].tolist() == report.iterations
    assert np.isnan(frame["value"]).tolist() == [False, True]
    for text in repr(report), report._repr_html_():
        assert all(words in text for words in report.name + report.ended)


def test_count_pca_has_one_stage():
    model = CountPCA(2).fit(COUNTS)
    assert model.fit_report_.iterations == [model.n_iter_]


def test_a_dear_fit_stops_at_the_datas_precision_under_constraints_too(monkeypatch):
    model = EFM(3, family="poisson", row_effect="random", solver="variational", n_init=1)
    thorough = model.fit(COUNTS).fit_report_[-1]
    monkeypatch.setattr(budgets, "MOST_CHEAP_RANK", 1)
    monkeypatch.setattr(budgets, "MOST_FULL_RANK", 1)
    monkeypatch.setattr(budgets, "DEAR_FULL_SWEEP", 0)
    dear = model.fit(COUNTS).fit_report_[-1]
    assert dear.iterations < thorough.iterations
    assert dear.value == pytest.approx(thorough.value, abs=0.5 * model.n_parameters_ / 10)

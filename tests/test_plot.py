"""Each picture shows the numbers of the model that it was given."""

import subprocess
import sys
from types import SimpleNamespace

import anndata
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import NotFittedError

import expfa
from expfa import plot

plt.switch_backend("agg")

NAMES = list("abcdefgh")
GROUPS = np.tile(["y", "x", "z"], 40)


@pytest.fixture(autouse=True)
def _render_and_close():
    yield
    try:
        for number in plt.get_fignums():
            plt.figure(number).canvas.draw()  # some mistakes show only when drawn
    finally:
        plt.close("all")


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(0)
    eta = 1.5 + rng.normal(size=(120, 3)) @ rng.normal(0, 0.5, (3, 8))
    return pd.DataFrame(rng.poisson(np.exp(eta)), columns=NAMES)


def poisson(rank=3):
    return expfa.EFM(rank, family="poisson", random_state=0)


@pytest.fixture(scope="module")
def model(counts):
    return poisson().fit(counts)


def texts(artists):
    return [artist.get_text() for artist in artists if artist.get_text()]


def test_scores_are_grouped_by_label(model, counts):
    ax = plot.scores(model, counts, GROUPS, factors=(2, 0))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Factor 2", "Factor 0")
    assert texts(ax.get_legend().get_texts()) == ["x", "y", "z"]
    Z = model.transform(counts)[:, [2, 0]]
    for group, points in zip("xyz", ax.collections, strict=True):
        assert_allclose(points.get_offsets(), Z[group == GROUPS])


def test_awkward_labels_keep_every_row(model, counts):
    ax = plot.scores(model, counts, ["_a", None, "$x^$"] * 40)
    assert [len(points.get_offsets()) for points in ax.collections] == [40, 40, 40]
    assert len(ax.get_legend().get_texts()) == 3


def test_continuous_labels_get_a_colour_bar(model, counts):
    depth = np.linspace(0, 1, len(counts))
    (points,) = plot.scores(model, counts, depth).collections
    assert_allclose(points.get_array(), depth)
    assert points.colorbar is not None


@pytest.mark.parametrize("draw", [plot.scores, plot.biplot])
def test_offsets_and_data_frame_output(draw, counts):
    offset = np.linspace(-1, 1, len(counts))
    model = poisson(2).set_output(transform="pandas").fit(counts, offset=offset)
    (points,) = draw(model, counts, offset=offset).collections
    assert_allclose(points.get_offsets(), model.transform(counts, offset=offset))


def test_biplot_names_the_longest_arrows(model, counts):
    V = pd.DataFrame(model.components_[:2].T, index=NAMES)
    longest = V.loc[(V**2).sum(axis=1).nlargest(3).index].sort_index()
    names = [text for text in plot.biplot(model, counts, max_features=3).texts if text.get_text()]
    assert texts(names) == list(longest.index)
    stretch = np.array([name.get_position() for name in names]) / longest.to_numpy()
    assert_allclose(stretch, abs(stretch[0, 0]))


def test_heat_map(model):
    ax = plot.loadings(model)
    assert_allclose(ax.images[0].get_array(), model.components_.T)
    assert ax.images[0].norm(0) == 0.5
    assert texts(ax.get_yticklabels()) == NAMES


def test_heat_map_of_unnamed_columns(counts):
    model = poisson(1).fit(counts.to_numpy())
    ax = plot.loadings(model, max_features=1)
    assert texts(ax.get_yticklabels()) == [f"x{model.components_.argmax()}"]


def test_rank_curve(counts):
    selection = expfa.select_rank(counts, family="poisson", max_rank=3, method="bic")
    ax = plot.rank_curve(selection)
    curve, choice = ax.lines
    assert_allclose(curve.get_data(), [selection.ranks, selection.values])
    assert_allclose(choice.get_xdata(), selection.rank)
    assert ax.get_ylabel() == selection.criterion


def test_convergence(model):
    assert_allclose(plot.convergence(model).lines[0].get_ydata(), model.objective_path_)


def test_qq_shows_the_observed_residuals(model, counts):
    X = counts.astype(float)
    X.iloc[:10, 0] = np.nan
    weights = np.ones(X.shape)
    ax = plot.residual_qq(model, X, random_state=1, weights=weights)
    residuals = np.asarray(model.residuals(X, kind="quantile", random_state=1, weights=weights))
    expected = np.sort(residuals[X.notna().to_numpy()])
    x, y = ax.lines[0].get_data()
    assert_allclose(y, expected)
    assert_allclose(stats.norm.cdf(x), (np.arange(950) + 0.5) / 950)


def test_qq_thins_a_large_matrix_but_keeps_its_extremes():
    n = 100_000
    perfect = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(n) + 0.5) / n))
    stub = SimpleNamespace(residuals=lambda X, **options: X)
    x, y = plot.residual_qq(stub, perfect.reshape(-1, 100)).lines[0].get_data()
    assert 1000 < len(x) <= 2000
    assert_allclose(x, y)
    assert (y[0], y[-1]) == (perfect.min(), perfect.max())


def test_a_given_axes_is_used(model, counts):
    selection = SimpleNamespace(rank=1, method="cv", ranks=[1, 2], values=[0, 1], criterion="Loss")
    calls = [(draw, (model, counts)) for draw in (plot.scores, plot.biplot, plot.residual_qq)]
    calls += [(plot.loadings, [model]), (plot.convergence, [model]), (plot.rank_curve, [selection])]
    for (draw, arguments), ax in zip(calls, plt.subplots(2, 3)[1].flat, strict=True):
        assert draw(*arguments, ax=ax) is ax
        assert ax.has_data()
    assert len(plt.get_fignums()) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": (0, 3)}, "from 0 to 2"),
        ({"factors": (0, 1, 2)}, "two integers"),
        ({"labels": GROUPS[:5]}, "one per row"),
        ({"max_features": 0}, "max_features must be"),
    ],
)
def test_bad_options_leave_no_figure(model, counts, options, message):
    with pytest.raises(ValueError, match=message):
        plot.biplot(model, counts, **options)
    assert not plt.get_fignums()


def test_unsuitable_models(counts):
    with pytest.raises(NotFittedError):
        plot.loadings(poisson())
    with pytest.raises(ValueError, match="at least 2 factors"):
        plot.scores(poisson(1).fit(counts), counts)


def test_missing_matplotlib_names_the_extra(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        plot.convergence(model)


def test_importing_does_not_load_matplotlib():
    code = "import sys, expfa.plot; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_label_for_each_of_many_rows_is_refused(counts):
    model, X = expfa.EFM().fit(counts), pd.concat([counts] * 75)
    for draw in plot.scores, plot.biplot:
        with pytest.raises(ValueError, match="9,000 distinct values"):
            draw(model, X, [f"cell{i}" for i in range(len(X))])


@pytest.mark.parametrize("names", [NAMES, list(range(10, 18))])
def test_genes_and_numbers_label_the_loadings(counts, names):
    X = counts.set_axis(names, axis=1)
    X = anndata.AnnData(X.rename(index=str)) if names is NAMES else X
    labels = plot.loadings(expfa.EFM().fit(X)).get_yticklabels()
    assert [label.get_text() for label in labels] == [*map(str, names)]

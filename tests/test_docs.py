"""Runs every sample in the README, the manual and the docstrings."""

import doctest
import importlib
import pkgutil
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from scipy import sparse

import expfa

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
SAMPLE = re.compile(r"^ *```python\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!\w+:)([^)#\s]*)(?:#([^)]*))?\)")
DOCTESTS = [
    test
    for module in pkgutil.walk_packages(expfa.__path__, "expfa.")
    if not module.name.startswith("expfa._core_")  # the processor may not run them all
    for test in doctest.DocTestFinder().find(importlib.import_module(module.name))
    if test.examples
]


def name(item):
    return item.name


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


@pytest.fixture(autouse=True)
def _in_an_empty_folder_without_a_screen(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture
def _pbmc3k_from_disk(data_dir, monkeypatch):
    """Stands in for scanpy's two downloads, with Seurat's copy of the same cells."""
    sc = importlib.import_module("scanpy")
    counts = sparse.load_npz(data_dir / "counts" / "pbmc3k_counts.npz")
    labels = pd.read_csv(data_dir / "counts" / "pbmc3k_rows.csv")["label"]
    cells = sc.AnnData(counts.astype("float32"))
    # Seurat's tutorial splits one of the eight types in scanpy's.
    cells.obs["louvain"] = pd.Categorical(labels.str.replace("Naive |Memory ", "", regex=True))
    monkeypatch.setattr(sc.datasets, "pbmc3k", lambda: sc.AnnData(cells.X))
    monkeypatch.setattr(sc.datasets, "pbmc3k_processed", lambda: cells)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if SAMPLE.search(p.read_text("utf-8"))], ids=name
)
def test_samples_run(page, request):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    samples = list(SAMPLE.finditer(text))
    assert len(samples) == len(re.findall(r"```py(?:thon)?\b", text)), "a fence is malformed"
    if "datasets.pbmc3k(" in text:
        request.getfixturevalue("_pbmc3k_from_disk")
    for sample in samples:
        # Blank lines first, so that a traceback gives the line in the page.
        code = "\n" * text.count("\n", 0, sample.start(1)) + textwrap.dedent(sample[1])
        exec(compile(code, str(page), "exec"), namespace)
    if request.config.getoption("redraw"):
        for path, _ in LINK.findall(text):
            if path.endswith(".png") and (drawn := Path(Path(path).name)).exists():
                shutil.copy(drawn, page.parent / path)


@pytest.mark.parametrize("script", sorted((ROOT / "docs" / "examples").glob("*.py")), ids=name)
def test_examples_run(script):
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert done.stdout


@pytest.mark.parametrize("test", DOCTESTS, ids=name)
def test_docstring_examples(test):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(test).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for path, anchor in LINK.findall(re.sub(r"`[^`]*`", "", prose(page))):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor and target.suffix == ".md":
            headings = re.findall(r"^#+ (.*)$", prose(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]

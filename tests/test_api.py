"""The public surface, and what importing it may do."""

import inspect
import json
import os
import pkgutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
from public_names import public_objects, result_types, signature
from sklearn.datasets import load_iris

import expfa
from expfa._base.native import core

ROOT = Path(__file__).parents[1]
PINNED = ROOT / "tests" / "data" / "public-api.txt"
PUBLIC = dict(public_objects())
OPTIONAL = ["anndata", "dask", "h5py", "matplotlib", "pandas", "polars", "scanpy", "zarr"]


def surface():
    """A line for each module, signature, fitted attribute and part of a result."""
    for path, value in PUBLIC.items():
        yield path + (signature(value) if callable(value) else "")
    X = pd.DataFrame(load_iris().data.round(), columns=list("abcd"))
    firsts = {expfa.EFM: 0, expfa.CFA: {"f": list("abcd")}, expfa.DMF: 0, expfa.CountPCA: 1}
    for estimator, first in firsts.items():
        fitted = {*vars(estimator(first).fit(X))} - {*vars(estimator(first))}
        fitted |= {name for name in dir(estimator) if name.endswith("_")}
        yield from (f"expfa.{estimator.__name__}.{a}" for a in sorted(fitted) if a[0] != "_")
    for kind in result_types():
        parts = dict.fromkeys([*inspect.get_annotations(kind), *sorted(vars(kind))])
        yield " ".join([f"{kind.__name__}:", *(part for part in parts if part[0] != "_")])


def test_names_and_signatures_are_pinned():
    """A line of the file may be added, or gain an optional keyword. Anything else breaks users."""
    assert list(surface()) == PINNED.read_text("utf-8").splitlines(), f"python {__file__} pins it"


def test_nothing_else_has_a_public_name():
    for path, module in PUBLIC.items():
        if inspect.ismodule(module):
            names = [info.name for info in pkgutil.iter_modules(getattr(module, "__path__", []))]
            names += [k for k, v in vars(module).items() if getattr(v, "__module__", "") == path]
            assert {name for name in names if name[0] != "_"} <= {*module.__all__}, path


def test_estimators_have_no_public_attribute_that_is_not_pinned():
    for estimator in (expfa.EFM, expfa.CFA, expfa.DMF, expfa.CountPCA):
        ours = [kind for kind in estimator.__mro__ if kind.__module__.startswith("expfa")]
        names = {name for kind in ours for name in vars(kind) if "_" not in (name[0], name[-1])}
        names = {name for name in names if not name.startswith("set_")}  # scikit-learn adds these
        assert {f"expfa.{estimator.__name__}.{name}" for name in names} <= {*PUBLIC}


def test_every_public_name_is_documented():
    assert [path for path, value in PUBLIC.items() if not inspect.getdoc(value)] == []


def test_the_stub_names_what_the_core_has():
    stub = {}
    text = (Path(expfa.__file__).parent / "_core_baseline.pyi").read_text()
    exec(f"from __future__ import annotations\n{text}", {"__package__": "expfa"}, stub)

    def public(namespace):
        names = {*namespace, *namespace.get("__annotations__", ())} - {"name", "value"}
        return {name for name in names if name[0] != "_"}

    imported = {"annotations", "Callable", "Sequence", "ClassVar", "final", "Floats"}
    assert public(stub) - imported == public(vars(core))
    for name, kind in inspect.getmembers(core, inspect.isclass):
        assert public(vars(stub[name])) == public(vars(kind)), name


def run(code, folder):
    # This process has imported expfa, so its environment would already hold any change.
    kept = ("PATH", "PYTHONPATH", "LD_LIBRARY_PATH", "SYSTEMROOT", "EXPFA_ISA")
    fresh = {name: os.environ[name] for name in kept if name in os.environ}
    command = [sys.executable, "-c", code]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=folder, env=fresh, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


IMPORT = """
import json, logging, os, sys, threading, warnings
import joblib, numpy, scipy.stats, sklearn.base, sklearn.utils, threadpoolctl, tqdm.auto

def state():
    return repr([
        dict(os.environ), os.listdir(), warnings.filters, logging.root.handlers, sys.path,
        threading.enumerate(), numpy.geterr(), numpy.get_printoptions(), numpy.random.get_state(),
        sklearn.get_config(), [pool["num_threads"] for pool in pools.info()],
        sys.float_info.min / 2,  # 0 if a library has switched subnormal numbers off
    ])

pools = threadpoolctl.ThreadpoolController()
before, modules = state(), set(sys.modules)
import expfa
print(json.dumps([before, state(), sorted(set(sys.modules) - modules)]))
"""


def test_importing_changes_nothing_and_loads_no_extra(tmp_path):
    before, after, loaded = run(IMPORT, tmp_path)
    assert after == before
    assert "expfa.plot" in loaded
    assert not {module.partition(".")[0] for module in loaded} & {*OPTIONAL}


WITHOUT_EXTRAS = f"""
import json, sys
from importlib.machinery import PathFinder

class Hiding(PathFinder):
    @classmethod
    def find_spec(cls, name, *rest):
        return None if name in {OPTIONAL} else super().find_spec(name, *rest)

sys.meta_path[sys.meta_path.index(PathFinder)] = Hiding
import expfa
from sklearn.datasets import load_iris

class Lazy:
    __dask_graph__, shape, dtype = None, (9, 3), load_iris().data.dtype

expfa.EFM(0).fit(load_iris().data).save("model")
calls = dict(
    plot=lambda: expfa.plot.convergence(expfa.load("model")),
    pandas=lambda: expfa.load("model").fit_report_.to_frame(),
    anndata=lambda: expfa.tl.efm(None),
    dask=lambda: expfa.EFM().fit(Lazy()),
)
messages = dict()
for extra, call in calls.items():
    try:
        call()
    except ImportError as error:
        messages[extra] = str(error)
print(json.dumps(messages))
"""


def test_a_missing_extra_says_what_to_install(tmp_path):
    messages = run(WITHOUT_EXTRAS, tmp_path)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert {*messages} == {*project["optional-dependencies"]} - {"test", "bench"}
    for extra, message in messages.items():
        assert f'pip install ".[{extra}]"' in message


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", "utf-8")

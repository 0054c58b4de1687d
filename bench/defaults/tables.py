"""The real tables, each with the families that suit it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from harness import DATA
from scipy import sparse

from expfa import network

_COUNTS = ("poisson", "negative_binomial", "quasipoisson")


class Case(NamedTuple):
    name: str
    X: Any
    family: str
    data: dict[str, Any]
    options: dict[str, Any]

    @property
    def entries(self) -> int:
        return self.X.shape[0] * self.X.shape[1]


def _colleagues(edges: pd.DataFrame) -> tuple[Any, Any]:
    people = pd.Index(sorted({*edges.source, *edges.target}))
    layers = []
    for _, layer in edges.groupby("layer"):
        ties = np.zeros((len(people),) * 2)
        ties[people.get_indexer(layer.source), people.get_indexer(layer.target)] = 1
        layers.append(ties + ties.T)
    return network.aggregate_layers(layers)


def cases() -> Iterator[Case]:
    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(DATA / f"{name}.csv")

    def table(name: str, families: tuple[str, ...], X: Any = None, **data: Any) -> list[Case]:
        X = read(name) if X is None else X
        return [Case(name.rpartition("/")[2], X, family, data, {}) for family in families]

    for name in "lsat", "lsat7", "ability", "models/sat12":
        yield from table(name, ("bernoulli",))
    adjacency, weights = _colleagues(read("aucs_edges"))
    yield from table("aucs", ("bernoulli",), adjacency, weights=weights)
    for name in "models/science", "bfi":
        yield from table(name, ("ordinal", "gaussian"))
    yield from table("tables/skabbholmen", ("ordinal",))
    tests = read("models/holzinger").filter(like="x").drop(columns="sex")
    yield from table("holzinger", ("gaussian",), tests)
    yield from table("white_wine", ("gaussian",), read("tables/white_wine").drop(columns="quality"))
    yield from table("nmes", ("auto",), read("nmes").select_dtypes("number"))

    yield from table("spider", _COUNTS)
    yield from table("models/ants", _COUNTS)
    efforts = {
        "barents": read("tables/barents_env").effort,
        "oaks": read("tables/oaks_offset"),
        "microcosm": read("tables/microcosm_env").Offset,
    }
    for name, effort in efforts.items():
        yield from table(f"tables/{name}", _COUNTS, offset=np.log(effort.to_numpy()))
    yield from table("models/microbial_shares", ("quasibinomial", "gamma"))
    for name in "models/kelp_cover", "tables/kelpforest":
        yield from table(name, ("quasibinomial",))

    faces = np.load(DATA / "orl.npz")["images"].reshape(400, -1)
    yield from table("orl", ("gaussian", "negative_binomial"), faces)
    cells = sparse.load_npz(DATA / "pbmc_counts.npz")
    yield Case("pbmc", cells, "poisson", {}, {"size_factors": "total"})

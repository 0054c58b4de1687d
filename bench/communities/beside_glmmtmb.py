"""Twelve small models, fitted by expfa and by glmmTMB in turn, with no prior."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from studies.tables import print_table

from expfa import EFM, families

ENVIRONMENT = ["Bare.ground", "Canopy.cover", "Volume.lying.CWD"]
TRAITS = ["Femur.length", "Webers.length"]
EACH, ONE, NONE = "~ 0 + species", "~ 1", "~ 0"


class Case(NamedTuple):
    name: str  # in reference-models.json
    family: Any
    peer_family: str
    zeros: str = NONE
    dispersion: str = ONE
    row_effect: str | None = None
    traits: list[str] | None = None


class Run(NamedTuple):
    fit_seconds: float
    error_seconds: float
    log_likelihood: float
    n_parameters: float


def cases() -> Iterator[Case]:
    inflated, poisson = families.ZeroInflated, families.Poisson()
    one_size = families.NegativeBinomial(dispersion="shared")
    for name in "spider_zip_rank1", "spider_zip_rank2", "ants_zip_rank2":
        yield Case(name, inflated(poisson), "poisson", EACH)
    yield Case("spider_zip_shared_rank2", inflated(poisson, probability="shared"), "poisson", ONE)
    yield Case("spider_zinb_shared_rank1", inflated(one_size, probability="shared"), "nbinom2", ONE)
    yield Case("ants_zinb_rank1", inflated(families.NegativeBinomial()), "nbinom2", EACH, EACH)
    yield Case("microbial_beta_rank2", families.Beta(), "beta_family", dispersion=EACH)
    ordered = families.OrderedBeta(dispersion="shared", cutpoints="shared")
    yield Case("kelp_ordered_beta_rank2", ordered, "ordbeta")
    yield Case("spider_nb_row_rank1", one_size, "nbinom2", row_effect="random")
    yield Case("spider_poisson_row_rank2", poisson, "poisson", row_effect="random")
    yield Case("ants_shared_slopes", one_size, "nbinom2", traits=[])
    yield Case("ants_fourth_corner", one_size, "nbinom2", traits=TRAITS)


class Job:
    """A case with its data."""

    def __init__(self, case: Case, reference: dict[str, Any], folder: Path) -> None:
        self.case, self.rank, models = case, reference["rank"], folder / "models"
        home = models if (models / reference["data"]).exists() else folder
        self.X = pd.read_csv(home / reference["data"])[reference["columns"]]
        self.data, self.traits = {}, {}
        if case.traits is not None:
            self.data["covariates"] = pd.read_csv(models / "ants_env.csv")[ENVIRONMENT]
            self.traits["traits"] = pd.read_csv(models / "ants_traits.csv", index_col=0)[
                case.traits
            ]

    def by_expfa(self, **options: Any) -> Run:
        options |= {"family": self.case.family, "row_effect": self.case.row_effect}
        model = EFM(self.rank, loading_prior_sd=None, n_threads=1, **options)
        times = [time.process_time()]
        model.fit(self.X, **self.data, **self.traits)
        times.append(time.process_time())
        model.standard_errors(self.X, **self.data)
        times.append(time.process_time())
        likelihood = model.score_samples(self.X, **self.data).sum()
        return Run(*np.diff(times), likelihood, model.n_parameters_)

    def by_glmmtmb(self, r: "subprocess.Popen[str]") -> Run:
        case, long = self.case, self.X.rename_axis("site").reset_index()
        long = long.melt("site", var_name="species", value_name="y")
        terms = ["y ~ 0 + species", f"rr(0 + species | site, d = {self.rank})"]
        terms += ["(1 | site)"] if case.row_effect else []
        if case.traits is not None:
            long = long.join(self.data["covariates"], "site").join(self.traits["traits"], "species")
            terms += [*ENVIRONMENT, *(f"{a}:{b}" for a in ENVIRONMENT for b in case.traits)]
        assert r.stdin is not None
        assert r.stdout is not None
        with tempfile.TemporaryDirectory() as folder:
            long.to_csv(path := Path(folder, "long.csv"), index=False)
            fields = path, " + ".join(terms), case.peer_family, case.zeros, case.dispersion
            print(*fields, sep="\t", file=r.stdin, flush=True)
            answer = r.stdout.readline().split()
        if not answer:
            raise RuntimeError(f"glmmTMB failed on {case.name}.")
        return Run(*map(float, answer))


def _with_range(ratios: Any) -> str:
    return f"{np.median(ratios):.0f} ({np.min(ratios):.0f} to {np.max(ratios):.0f})"


def run(folder: Path, repeats: int) -> None:
    references = json.loads((folder / "models" / "reference-models.json").read_text())["cases"]
    command, pipe = ["Rscript", Path(__file__).with_name("glmmtmb.R")], subprocess.PIPE
    times, likelihoods, all_ratios = [], [], []
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as r:
        for case in cases():
            reference = references[case.name]
            job = Job(case, reference, folder)
            runs = [
                (job.by_expfa(), job.by_expfa(n_init=1), job.by_glmmtmb(r)) for _ in range(repeats)
            ]
            ours, single, theirs = (Run(*side) for side in np.transpose(runs, (1, 2, 0)))
            ratios = [
                theirs.fit_seconds / ours.fit_seconds,
                (theirs.fit_seconds + theirs.error_seconds)
                / (ours.fit_seconds + ours.error_seconds),
                theirs.fit_seconds / single.fit_seconds,
            ]
            all_ratios.append(ratios)
            medians = np.median(ours.fit_seconds), np.median(theirs.fit_seconds)
            times.append([case.name, *medians, *map(_with_range, ratios)])
            ours, single, theirs = runs[0]
            counts = f"{ours.n_parameters} / {theirs.n_parameters:.0f}"
            values = ours.log_likelihood, single.log_likelihood, reference["loglik_recomputed"]
            likelihoods.append([case.name, counts, *values, theirs.log_likelihood])
    times.append(["Geometric mean", "", "", *map(_with_range, stats.gmean(all_ratios))])
    print_table(["Case", "expfa, s", "glmmTMB, s", "Ratio", "With errors", "One start"], times)
    header = ["expfa", "One start", "At glmmTMB's best estimates", "glmmTMB's Laplace value"]
    print_table(["Case", "Parameters", *header], likelihoods, 2)

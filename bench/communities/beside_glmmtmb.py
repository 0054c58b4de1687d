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
from harness import DATA
from harness.manual import Headline, Results, Table, likelihood_verdict
from harness.timing import ROUNDS, median, with_range
from scipy import stats

from expfa import EFM, families

ENVIRONMENT = ["Bare.ground", "Canopy.cover", "Volume.lying.CWD"]
TRAITS = ["Femur.length", "Webers.length"]
EACH, ONE, NONE = "~ 0 + species", "~ 1", "~ 0"
TITLES = {
    "spider_zip_rank1": "Spiders, zero-inflated Poisson",
    "spider_zip_rank2": "Spiders, zero-inflated Poisson",
    "ants_zip_rank2": "12 ants, zero-inflated Poisson",
    "spider_zip_shared_rank2": "Spiders, zero-inflated Poisson, shared",
    "spider_zinb_shared_rank1": "Spiders, zero-inflated negative binomial, shared",
    "ants_zinb_rank1": "12 ants, zero-inflated negative binomial",
    "microbial_beta_rank2": "Soil microbes, beta",
    "kelp_ordered_beta_rank2": "10 kelp taxa, ordered beta",
    "spider_nb_row_rank1": "Spiders, negative binomial, row effect",
    "spider_poisson_row_rank2": "Spiders, Poisson, row effect",
    "ants_shared_slopes": "41 ants, shared slopes",
    "ants_fourth_corner": "41 ants, fourth corner",
}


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

    def __init__(self, case: Case, reference: dict[str, Any]) -> None:
        self.case, self.rank, models = case, reference["rank"], DATA / "models"
        home = models if (models / reference["data"]).exists() else DATA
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


def run() -> Results:
    references = json.loads((DATA / "models" / "reference-models.json").read_text())["cases"]
    command, pipe = ["Rscript", Path(__file__).with_name("glmmtmb.R")], subprocess.PIPE
    times, likelihoods, all_ratios, gains = [], [], [], []
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as r:
        for case in cases():
            job, best = Job(case, references[case.name]), references[case.name]["loglik_recomputed"]
            runs = [
                (job.by_expfa(), job.by_expfa(n_init=1), job.by_glmmtmb(r)) for _ in range(ROUNDS)
            ]
            ours, single, theirs = (Run(*side) for side in np.transpose(runs, (1, 2, 0)))
            ratios = [
                theirs.fit_seconds / ours.fit_seconds,
                (theirs.fit_seconds + theirs.error_seconds)
                / (ours.fit_seconds + ours.error_seconds),
                theirs.fit_seconds / single.fit_seconds,
            ]
            all_ratios.append(ratios)
            model = TITLES[case.name], job.rank
            medians = median(ours.fit_seconds), median(theirs.fit_seconds)
            times.append([*model, *medians, *map(with_range, ratios)])
            ours, single, theirs = runs[0]
            if ours.n_parameters != theirs.n_parameters:
                raise RuntimeError(f"The libraries fitted different models to {case.name}.")
            values = ours.log_likelihood, single.log_likelihood, best, theirs.log_likelihood
            likelihoods.append([*model, *values])
            gains.append(ours.log_likelihood - best)
    means = [with_range(ratios) for ratios in stats.gmean(all_ratios)]
    times.append(["**Geometric mean**", "", "", "", *means])
    header = ["expfa, s", "glmmTMB, s", "Times as fast", "With standard errors", "With one start"]
    yield Table("glmmtmb-times", ["Model", "Rank", *header], times)
    header = ["expfa", "With one start", "At glmmTMB's best estimates", "As glmmTMB reports it"]
    yield Table("glmmtmb-likelihoods", ["Model", "Rank", *header], likelihoods, 2)
    yield Headline("Twelve models of real communities", means[0], likelihood_verdict(*gains))

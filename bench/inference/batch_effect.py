"""Simulated single-cell counts with a batch effect, with and without batch as a covariate."""

import numpy as np
from harness.manual import Results, Table
from scipy import sparse, special
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier

from expfa import EFM

CELLS, GENES, TYPES, BATCHES, RANK = 3000, 1000, 5, 3, 6


def run() -> Results:
    rng = np.random.default_rng(0)
    kind, batch = rng.integers(TYPES, size=CELLS), rng.integers(BATCHES, size=CELLS)
    markers = rng.normal(0, 1, (TYPES, GENES)) * (rng.random((TYPES, GENES)) < 0.1)
    eta = rng.normal(0, 1.2, GENES) + markers[kind] + rng.normal(0, 0.4, (BATCHES, GENES))[batch]
    means = rng.lognormal(np.log(600), 0.4, (CELLS, 1)) * special.softmax(eta, axis=1)
    counts = sparse.csr_array(rng.poisson(means * rng.gamma(5, 1 / 5, means.shape)))

    rows = []
    for name, covariates in (("No covariate", None), ("Batch as a covariate", batch.astype(str))):
        model = EFM(RANK, family="negative_binomial", size_factors="total")
        scores = model.fit_transform(counts, covariates=covariates)
        types, batches = (
            cross_val_score(KNeighborsClassifier(15), scores, labels).mean()
            for labels in (kind, batch)
        )
        rows.append([name, types, batches])
    header = ["Fit", f"Cell type (chance {1 / TYPES:.2f})", f"Batch (chance {1 / BATCHES:.2f})"]
    yield Table("inference-batch", header, rows)

"""Simulated single-cell counts with a batch effect, with and without batch as a covariate."""

import argparse

import numpy as np
from scipy import sparse, special
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier

from expfa import EFM

CELLS, GENES, TYPES, BATCHES, RANK = 3000, 1000, 5, 3, 6


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    rng = np.random.default_rng(0)
    kind, batch = rng.integers(TYPES, size=CELLS), rng.integers(BATCHES, size=CELLS)
    markers = rng.normal(0, 1, (TYPES, GENES)) * (rng.random((TYPES, GENES)) < 0.1)
    eta = rng.normal(0, 1.2, GENES) + markers[kind] + rng.normal(0, 0.4, (BATCHES, GENES))[batch]
    means = rng.lognormal(np.log(600), 0.4, (CELLS, 1)) * special.softmax(eta, axis=1)
    counts = sparse.csr_array(rng.poisson(means * rng.gamma(5, 1 / 5, means.shape)))

    print(f"Accuracy of 15 nearest neighbours; chance is {1 / TYPES:.2f} and {1 / BATCHES:.2f}")
    for name, covariates in (("no covariate", None), ("batch as covariate", batch.astype(str))):
        model = EFM(RANK, family="negative_binomial", size_factors="total")
        scores = model.fit_transform(counts, covariates=covariates)
        types, batches = (
            cross_val_score(KNeighborsClassifier(15), scores, labels).mean()
            for labels in (kind, batch)
        )
        print(f"{name:20} cell type {types:.3f}, batch {batches:.3f}")


if __name__ == "__main__":
    main()

"""CountPCA beside log-PCA and scanpy's recipes, on nine real count matrices.

    python bench/count_pca.py [PART ...]

Each part prints a Markdown table. Times are medians of interleaved runs of the whole embedding, on
one thread unless a table says otherwise. It needs scanpy, and the matrices in EXPFA_DATA.
The parts "methods" and "umap" also draw their pictures in docs/figures.
"""

from counts import tables
from scaling.measure import print_tables
from threadpoolctl import threadpool_limits

PARTS = {
    "methods": tables.methods,
    "umap": tables.umap,
    "ranks": tables.ranks,
    "thinned": tables.thinned,
    "held-out": tables.held_out,
    "batches": tables.batches,
    "wide": tables.wide,
    "large": tables.large,
    "threads": tables.threads,
    "exact": tables.exact,
}

if __name__ == "__main__":
    with threadpool_limits(1):
        print_tables(__doc__, PARTS)

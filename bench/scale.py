"""How expfa scales with threads, rank, rows and columns, and to data on disk and on Dask.

    python bench/scale.py [PART ...]

Each part prints a Markdown table. Times are medians of interleaved runs, on one thread unless a
table says otherwise. Memory is read from /proc, so those parts need Linux.
"""

from scaling import growth, large, threads
from scaling.measure import print_tables

PARTS = {
    "threads": threads.speed_up,
    "contention": threads.contention,
    "interrupt": threads.interrupt,
    "rank": growth.rank,
    "growth": growth.rows_and_columns,
    "transform": growth.transform,
    "million": large.million_rows,
    "shapes": large.reported_shapes,
    "disk": large.on_disk,
    "dask": large.on_dask,
}


if __name__ == "__main__":
    print_tables(__doc__, PARTS)

"""How expfa scales with threads, rank, rows and columns, and to data on disk and on Dask.

    python bench/scale.py [PART ...]

Each part prints a Markdown table. Times are medians of interleaved runs, on one thread unless a
table says otherwise. Memory is read from /proc, so those parts need Linux.
"""

import argparse

from scaling import growth, large, threads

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


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}")
    for name in args.parts or PARTS:
        header, *rows = PARTS[name](args.repeats)
        print(f"\n{name}\n")
        for row in (header, ["---"] * len(header), *rows):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()

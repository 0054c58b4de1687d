"""The ecological models on real tables: speed beside glmmTMB, default fits, and which family pays.

Times are CPU seconds on one thread. The first part needs R with glmmTMB.
"""

import argparse
import warnings
from pathlib import Path

from communities import beside_glmmtmb, held_out
from threadpoolctl import threadpool_limits

PARTS = ("glmmtmb", "defaults", "families")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real tables")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("once")
    with threadpool_limits(1):
        if "glmmtmb" in arguments.only:
            beside_glmmtmb.run(arguments.data, arguments.repeats)
        if "defaults" in arguments.only:
            held_out.time_default_fits(arguments.data, arguments.repeats)
        if "families" in arguments.only:
            held_out.compare_families(arguments.data)


if __name__ == "__main__":
    main()

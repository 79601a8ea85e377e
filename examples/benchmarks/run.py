"""Time sparsemodel beside the peers that are installed: python examples/benchmarks/run.py [NAME ...]

The peers come with `pip install ".[bench]"`. Rows on real data need SPARSEMODEL_TEST_DATA.
"""

import argparse
import importlib
import os
import platform

BENCHMARKS = [
    "lasso",
    "choice",
    "modelling",
    "layer",
    "first_solves",
    "pursuit",
    "greedy",
    "dictionaries",
    "paths",
    "selection",
    "programs",
    "trends",
    "trusses",
    "layouts",
    "composites",
    "nonconvex",
    "atlas",
    "studies",
    "startup",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    names = parser.parse_args().names or BENCHMARKS
    for unknown in set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown!r}; choose from {', '.join(BENCHMARKS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        importlib.import_module(name).run()

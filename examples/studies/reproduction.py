"""What the reproductions share: their flags, where their files go, and how a table is shown."""

import argparse
import sys
from pathlib import Path
from typing import Any

import sparsemodel as sm

parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
parser.add_argument("--quick", action="store_true", help="few trials or small sizes, in some seconds")
parser.add_argument("--trials", type=int, help="in place of the default number")
parser.add_argument("--jobs", type=int, default=1, help="worker processes")
parser.add_argument("--out", type=Path, default=Path("studies"), help="the folder for stores and reports")
flags = parser.parse_args()


def trials(full: int, quick: int) -> int:
    return flags.trials or (quick if flags.quick else full)


def run(name: str, title: str, problems: Any, solvers: Any, **options: Any) -> sm.Study:
    flags.out.mkdir(parents=True, exist_ok=True)
    study = sm.compare(problems, solvers, store=flags.out / f"{name}.db", jobs=flags.jobs, title=title, **options)
    if study.missing:
        sys.exit("Stopped. The same command goes on from here.")
    print(f"\n{title}: {flags.out / name}.html")
    return study.report(flags.out / f"{name}.html")


def by(rows: Any, index: Any, values: str, average: str) -> Any:
    """A line for each value of the index, and a column for each solver."""
    return rows[rows["status"] != "skipped"].pivot_table(values, index, "solver", average, sort=False)


def show(caption: str, table: Any, style: str = ".3g") -> None:
    print(f"\n{caption}\n{table.to_string(float_format=lambda value: format(value, style), na_rep='-')}")

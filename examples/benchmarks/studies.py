"""What a study costs beyond its solvers' own time, on many small runs, and how its memory depends on their number."""

import subprocess
import sys
import tempfile

PROGRAM = """
import resource, sys, time
import sparsemodel as sm

family = sm.Family("sensing", m=5, n=10, s=2, lam_ratio=0.5, trials=int(sys.argv[1]) // 2)
began = time.perf_counter()
study = sm.compare(family, ["cd", "fista"], store=sys.argv[2], progress=False)
seconds = time.perf_counter() - began
peaks = [resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
print(seconds, study.to_frame()["seconds"].sum(), *peaks)
"""


def measured(runs: int) -> tuple[float, float, float, float]:
    """The seconds in all and in the solvers, and the peak MiB of the caller and of its worker."""
    with tempfile.TemporaryDirectory() as folder:
        printed = subprocess.check_output([sys.executable, "-c", PROGRAM, str(runs), f"{folder}/study.db"], text=True)
    whole, solving, caller, worker = map(float, printed.split())
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return whole, solving, caller / unit, worker / unit


def run() -> None:
    print("\nA study of 5 x 10 LASSO problems, with a store and one worker")
    for runs in (1000, 10_000):
        whole, solving, caller, worker = measured(runs)
        print(
            f"  {runs:>6,} runs: {whole:5.1f} s, of which {solving:4.1f} s in the solvers; overhead "
            f"{1e3 * (whole - solving) / runs:.1f} ms a run; peak memory {caller:.0f} MiB, worker {worker:.0f} MiB"
        )

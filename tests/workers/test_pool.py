import ctypes
import multiprocessing
import os
import re
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel.workers.pool import Job, Workers


def test_each_kind_of_failure_costs_one_task():
    tasks = [
        Job(re.match, ("(a+)+$", "a" * 60 + "b"), time_limit=0.2, tag="hang"),  # never lets go of the interpreter
        Job(ctypes.string_at, (0,), tag="segfault"),
        Job(np.ones, (2**29,), tag="memory"),
        Job(sys.exit, (3,), tag="exit"),
        Job(divmod, (1, 0), tag="raise"),
        *(Job(abs, (-i,), time_limit=0.2, tag=i) for i in range(5)),
    ]
    with Workers(2, memory_limit=2**31) as workers:
        outcomes = {outcome.task.tag: outcome for outcome in workers.run(tasks)}
    assert [outcomes.pop(i).value for i in range(5)] == list(range(5))
    failures = {"hang": "time_limit", "segfault": "crash", "memory": "memory", "exit": "error", "raise": "error"}
    assert {tag: outcome.failure for tag, outcome in outcomes.items()} == failures
    assert "in match" in outcomes["hang"].traceback
    assert "SIGSEGV" in outcomes["segfault"].message
    assert "ZeroDivisionError" in outcomes["raise"].message


SCRIPT = """
import functools, importlib.util, os, sys
import numba, numpy as np, threadpoolctl
import sparsemodel as sm
from sparsemodel.workers.pool import Workers

spec = importlib.util.spec_from_file_location("not_importable", sys.argv[1])
sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
spec.loader.exec_module(module)

@functools.cache
def one():
    return 1.0

@sm.register("from-script", solves=sm.Lasso)
def from_script(p):
    print("noise")
    return sm.prox.soft_threshold(p.b, one() * p.lam)

def statuses():
    return [str(sm.solve(sm.Lasso(np.eye(2), [3, 0], 1), name).status) for name in ("from-script", "from-file")]

def compile_slowly():
    with numba.core.compiler_lock.global_compiler_lock:
        __import__("time").sleep(0.6)
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

with Workers() as workers:
    print(workers.call(statuses).value, workers.call(compile_slowly, time_limit=0.3).value)
    print(workers.call(os.getpid).value, flush=True)
    os._exit(0)
"""

PLUGIN = """
import sparsemodel as sm

def shrink(p):
    return sm.prox.soft_threshold(p.b, p.lam)

@sm.register("from-file", solves=sm.Lasso)
def from_file(p):
    return shrink(p)
"""


def test_workers_know_the_plugins_of_an_unguarded_script_and_die_with_it(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "plugin.py").write_text(PLUGIN)
    command = [sys.executable, tmp_path / "script.py", tmp_path / "plugin.py"]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    # The pipes close only once the orphaned worker has gone.
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, env=environment)
    assert done.stdout.splitlines()[0] == "['optimal', 'optimal'] {1}", done.stderr


def test_leaving_the_loop_kills_the_tasks_that_are_running():
    with Workers(2) as workers:
        outcomes = workers.run([Job(time.sleep, (600,)), Job(abs, (-1,))])
        assert next(outcomes).value == 1
        outcomes.close()
        assert len(multiprocessing.active_children()) == 1


def test_a_solver_that_cannot_be_sent_is_refused_by_name():
    lock = threading.Lock()
    sm.register("locked", solves=sm.Lasso)(lambda p: lock)
    with pytest.raises(sm.InputError, match="'locked' cannot be sent"):
        Workers(solvers=["locked"])

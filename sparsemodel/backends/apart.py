"""A backend's call in a process of its own, which can be ended at the deadline when the backend would not stop."""

import faulthandler
import os
import pickle
import subprocess
import sys
import time
from dataclasses import replace
from typing import Any

from sparsemodel import clock

SHARE = 0.9  # of the time, for the backend's own limit, so that it can still hand back its point


def call_apart(call: Any, p: Any, request: Any) -> Any:
    """`call(p, request)`, or None if that has not ended by the deadline."""
    seconds = clock.seconds_left()
    if seconds <= 0:
        return None
    task = pickle.dumps((call, replace(p), replace(request, workspace=None), time.time() + seconds))
    command = [sys.executable, "-c", f"from {__name__} import serve; serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        done = subprocess.run(
            command, input=task, stdout=subprocess.PIPE, timeout=seconds, env=environment, start_new_session=True
        )
    except subprocess.TimeoutExpired:
        return None
    if done.returncode:
        raise RuntimeError(f"its process ended with the status {done.returncode}")
    answer = pickle.loads(done.stdout)
    if isinstance(answer, Exception):
        raise answer
    return answer


def serve() -> None:
    reply = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the backend prints must not land in the reply
    call, p, request, deadline = pickle.load(sys.stdin.buffer)
    seconds = max(deadline - time.time(), 0.0)
    with reply, open(os.devnull, "w") as nowhere:
        faulthandler.dump_traceback_later(seconds + 1, file=nowhere, exit=True)  # in case the caller is gone
        try:
            answer = call(p, replace(request, seconds=SHARE * seconds))
        except Exception as error:
            answer = error
        pickle.dump(answer, reply)

"""A progress bar on standard error, filled by the digits of accuracy reached."""

import math
import sys
import time
from typing import Any

DELAY = 0.5  # seconds before a bar that nobody asked for appears


class ProgressBar:
    """With `wanted` None, it shows only on a terminal, and only once a run has taken a while."""

    def __init__(self, solver: str, tol: float, wanted: bool | None) -> None:
        self._solver, self._tol = solver, tol
        self._bar: Any = None
        self._error = math.inf
        if wanted is None:
            self._due = time.perf_counter() + DELAY if sys.stderr is not None and sys.stderr.isatty() else math.inf
        else:
            self._due = 0.0 if wanted else math.inf
        self._transient = wanted is None

    def update(self, iteration: int, error: float | None = None, at_once: bool = False) -> None:
        """Without `error`, the last one stands. `at_once` is for a solver that will not come back before it is done."""
        error = self._error = self._error if error is None else error
        if not self._is_wanted(at_once):
            return
        share = math.log(max(error, self._tol)) / math.log(self._tol) if error < 1 else 0.0
        self.show(share, f"iteration {iteration:,}, gap {error:.1e}" if iteration else "working", at_once)

    def show(self, share: float, state: str, at_once: bool = False) -> None:
        if self._is_wanted(at_once):
            bar = self._bar or self._start()
            bar.update(bar.task_ids[0], completed=share, state=state)

    def _is_wanted(self, at_once: bool) -> bool:
        return self._due != math.inf and (at_once or time.perf_counter() >= self._due)

    def _start(self) -> Any:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[state]}", markup=False),
            TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=self._transient,
            redirect_stdout=False,
        )
        self._bar.add_task(self._solver, total=1.0, state="")
        self._bar.start()
        return self._bar

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None

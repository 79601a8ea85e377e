"""How long a run still needs, going by its progress so far."""

import math
from bisect import bisect_right

LEAST_TURN = 0.03  # seconds below which a measurement says more about the machine than about the solver
MARGIN = 1.5  # by which a run must look slower than its rival, since both figures are rough
FARTHEST = 4  # times the seconds that it has had: as far ahead as its progress can be trusted


class Pace:
    """All times are the run's own seconds. `expected` is its solver's estimate for the whole of it."""

    def __init__(self, expected: float) -> None:
        self._expected, self._promised = expected, -math.inf
        self._turn_ends = 0.0
        self._times: list[float] = []
        self._errors: list[float] = []  # the least so far, over tol

    def note(self, seconds: float, error: float) -> None:
        self._times.append(seconds)
        self._errors.append(min([error if error > 0 else math.inf, *self._errors[-1:]]))

    def remaining(self, seconds: float) -> float:
        """If the error goes on falling as it has in the second half of the run."""
        half = max(bisect_right(self._times, seconds / 2) - 1, 0)
        if not (self._errors and self._errors[-1] < self._errors[half] < math.inf):
            return math.inf
        rate = math.log(self._errors[half] / self._errors[-1]) / max(self._times[-1] - self._times[half], 1e-9)
        return max(math.log(self._errors[-1]), 1.0) / rate

    def forecast(self, seconds: float) -> float:
        if seconds <= self._promised:
            return self._promised - seconds
        return max(self._expected - seconds, min(self.remaining(seconds), FARTHEST * seconds))

    def promise(self, seconds: float, more: float) -> None:
        """The solver's own word, from what it has seen of the problem. It holds until that time has passed."""
        self._promised = seconds + more

    def begin_turn(self, seconds: float, rival: float) -> None:
        """A turn is at least as long as the rival is expected to need in all."""
        self._turn_ends = seconds + max(rival, LEAST_TURN)

    def is_outdone(self, seconds: float, rival: float) -> bool:
        if seconds <= self._promised:
            return self._promised - seconds > max(MARGIN * rival, LEAST_TURN)
        return seconds > self._turn_ends and self.remaining(seconds) > MARGIN * rival

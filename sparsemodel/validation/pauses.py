"""What a point that stands still, away from the optimum, says against a solver."""

from sparsemodel.forms.base import Form, Iterate
from sparsemodel.forms.capabilities import KnowsConditioning
from sparsemodel.solving.run import Observer, Run
from sparsemodel.validation.mistakes import mistake

EXACTLY = 1e-9  # a fixed point solves its own problem to far more digits than an accident would


def is_well_conditioned(form: Form) -> bool:
    return isinstance(form, KnowsConditioning) and form.is_well_conditioned()


def evidence(run: Run) -> str | None:
    """Why no correct method could have paused there, if none could."""
    if not (run.watch.paused and run.given and is_well_conditioned(form := run.plan.route.given)):
        return None
    if run.watch.at_rest:
        return "its state is at rest too"
    return mistake(form, run.given.x, min(EXACTLY, run.settings.tol / 1000))


class Diagnosing(Observer):
    """Ends a run at a pause that is evidence against it. Any other pause may be a wait, and the run goes on."""

    def __init__(self) -> None:
        self._cleared: Iterate | None = None

    def ends_pause(self, run: Run) -> bool:
        if run.watch.anchor is self._cleared:
            return False
        self._cleared = run.watch.anchor
        return evidence(run) is not None

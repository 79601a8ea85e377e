"""For other projects' test suites.

@sparsemodel.testing.parametrize("my-ista")
def test_conforms(case):
    case.check()
"""

from dataclasses import dataclass
from typing import Any

from sparsemodel import checks
from sparsemodel.forms.certificate import Certificate
from sparsemodel.solving.registry import REGISTRY
from sparsemodel.solving.solve import certify
from sparsemodel.validation.battery.case import Case
from sparsemodel.validation.conformance import Examiner, Failure, cases_for
from sparsemodel.validation.crosscheck import Verdict
from sparsemodel.validation.examination import Conditions, examine

__all__ = ["assert_optimal", "parametrize"]


@dataclass(frozen=True, eq=False, repr=False)
class _Test:
    name: str
    _case: Case
    _rules: Conditions

    @property
    def problem(self) -> Any:
        return self._case.problem()

    def check(self) -> None:
        """Fails with a small reproducer, or skips a case that the solver does not declare."""
        import pytest

        __tracebackhide__ = True
        found = examine(self._case, self._rules)
        if found.broken:
            raise AssertionError(str(Failure(self.name, self._case, found, Examiner(self._rules, isolated=False))))
        if found.verdict == Verdict.SKIPPED:
            pytest.skip(found.message)

    def __repr__(self) -> str:
        return f"<{self._rules.solver} on {self.name}>"


def parametrize(*solvers: str, seed: int = 0, tol: float = 1e-6, **options: Any) -> Any:
    """A pytest mark that gives a test the argument `case`, once for each case of each solver's conformance battery.

    A case has `check()`, `name` and `problem`. The solvers must be registered by the time the mark is made.
    """
    import pytest

    tests = [
        _Test(name, case, Conditions(solver.name, checks.tolerance(tol), options=options))
        for solver in map(REGISTRY.find, solvers)
        for name, case in cases_for(solver, checks.count("seed", seed)).items()
    ]
    return pytest.mark.parametrize("case", tests, ids=[f"{test._rules.solver}, {test.name}" for test in tests])


def assert_optimal(problem: Any, x: Any, dual: Any = None, *, tol: float = 1e-6) -> Certificate:
    """Raises an AssertionError, with the reason, unless the certificate proves x."""
    __tracebackhide__ = True
    certificate = certify(problem, x, dual, tol=tol)
    if not certificate.passed or certificate.proves == "stationary":
        raise AssertionError(f"The point is not proven optimal: {certificate.reason}.")
    return certificate

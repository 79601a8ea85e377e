import copy
import importlib.util
import os
import signal
from pathlib import Path

import pytest

from sparsemodel.reductions.rules import RULES
from sparsemodel.solving.registry import REGISTRY
from sparsemodel.symbolic.atoms import ATOMS


def pytest_configure():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test processes, which start later, take a core each
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C, which tests press


def pytest_collection_modifyitems(items):
    """ECOS is installed only where it has a wheel. A case that is run by its name needs it."""
    if importlib.util.find_spec("ecos") is None:
        for item in items:
            if hasattr(item, "callspec") and "ecos" in item.callspec.id:
                item.add_marker(pytest.mark.skip(reason="ECOS is not installed"))


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    """Solvers that a test registers are gone when it ends."""
    copies = {name: copy.copy(solver) for name, solver in REGISTRY.solvers.items()}
    for solver in copies.values():
        solver.methods = dict(solver.methods)
    monkeypatch.setattr(REGISTRY, "_solvers", copies)
    monkeypatch.setattr(REGISTRY, "own", dict(REGISTRY.own))


@pytest.fixture(autouse=True)
def own_tables():
    """So are the rules and atoms that it adds."""
    rules, atoms = list(RULES), dict(ATOMS)
    yield
    RULES[:] = rules
    ATOMS.clear()
    ATOMS.update(atoms)


@pytest.fixture(scope="session")
def data():
    """The folder of public test problems, which is not part of the repository."""
    folder = os.environ.get("SPARSEMODEL_TEST_DATA")
    if not folder:
        pytest.skip("SPARSEMODEL_TEST_DATA is not set")
    return Path(folder)

import numpy as np
import pytest

import sparsemodel as sm
from dictionary_problems import patches, planted

BASE = sm.dictionaries.overcomplete_dct((4, 4), 16)
PROBLEM = sm.DictionaryLearning(patches(4, 600), 16, 2)


@pytest.mark.parametrize("options", [{}, {"blocks": 1}, {"blocks": 7}, {"sketch": "hadamard", "sketch_size": 16}])
def test_it_improves_on_its_base(options):
    assert sm.solve(PROBLEM, "highdim", base=BASE, **options).objective < 0.9 * PROBLEM.objective(BASE)


def test_an_orthogonal_sketch_changes_nothing_and_a_short_one_costs_error():
    problem = sm.DictionaryLearning(planted(dim=16)[1], 16, 2)  # whole-numbered pixels would give ties to break
    whole = sm.solve(problem, "highdim")
    assert sm.solve(problem, "highdim", sketch="hadamard", sketch_size=16).x == pytest.approx(whole.x)
    assert sm.solve(problem, "highdim", sketch="gaussian", sketch_size=8).rmse > whole.rmse


def test_l1_makes_the_atoms_sparse_in_the_base():
    dense, sparse = (np.abs(BASE.T @ sm.solve(PROBLEM, "highdim", base=BASE, l1=l1).x) > 1e-12 for l1 in (0, 0.3))
    assert dense.mean() > 0.85 and sparse.mean() < 0.4


@pytest.mark.parametrize("processes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_on_dask_the_signals_are_sent_once_and_the_result_is_the_same(processes, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"sweeps": 5, "blocks": 2, "base": BASE, "sketch": "gaussian", "seed": 3}
    cluster = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=processes, protocol="tcp://", **cluster) as client:
        submit, sent = client.submit, []
        monkeypatch.setattr(client, "submit", lambda f, *args, **more: sent.extend(args) or submit(f, *args, **more))
        remote = sm.solve(PROBLEM, "highdim", client=client, **options)
    assert {part.shape for part in sent if not isinstance(part, distributed.Future | int | None)} == {(16, 16)}
    local = sm.solve(PROBLEM, "highdim", **options)
    assert remote.iterations == 5 and remote.x == pytest.approx(local.x, abs=1e-12)
    assert remote.codes == pytest.approx(local.codes, abs=1e-12)

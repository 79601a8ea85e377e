import sys

import ezdxf
import numpy as np
import pytest

import sparsemodel as sm
from truss_problems import ELL, bracket, roof, scattered


def drawing_of(result, folder):
    result.to_dxf(folder / "truss.dxf")
    drawing = ezdxf.readfile(folder / "truss.dxf")
    assert not drawing.audit().has_errors
    return drawing.modelspace()


@pytest.mark.parametrize("problem", [bracket(), roof(), scattered(3, 0)], ids=repr)
def test_each_member_is_a_line_with_its_area_and_forces(problem, tmp_path):
    result, dimension = sm.solve(problem), problem.nodes.shape[1]
    members, lines = result.members, drawing_of(result, tmp_path).query("LINE")
    ends = [[line.dxf.start.xyz[:dimension], line.dxf.end.xyz[:dimension]] for line in lines]
    assert np.array_equal(ends, problem.nodes[members[["start", "end"]].to_numpy()])
    figures = [[tag.value for tag in line.get_xdata("SPARSEMODEL")] for line in lines]
    assert np.array_equal(figures, members.filter(regex="^area|^force"))
    assert [line.dxf.layer.lower() for line in lines] == members["state"].tolist()


def test_the_domain_the_supports_and_the_loads_have_their_layers(tmp_path):
    space = drawing_of(sm.solve(bracket()), tmp_path)
    outline, _ = space.query('LWPOLYLINE[layer=="DOMAIN"]')
    assert outline.closed and set(outline.get_points("xy")) == set(ELL)
    assert [len(space.query(f'*[layer=="{name}"]')) for name in ("SUPPORTS", "LOADS")] == [3, 2]


def test_without_ezdxf_the_error_names_the_extra_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ezdxf", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[dxf\]"'):
        sm.solve(roof()).to_dxf(tmp_path / "roof.dxf")
    assert not (tmp_path / "roof.dxf").exists()

"""A truss as a DXF drawing, in the problem's own units. ezdxf writes the file."""

import io
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, largest
from sparsemodel.errors import missing_extra
from sparsemodel.forms.truss.members import Members
from sparsemodel.io.files import as_path, replacing

APPLICATION = "SPARSEMODEL"  # the name of the extended data on each line: its area, and then its force in each case
# By AutoCAD's numbers.
COLOURS = {"TENSION": 1, "COMPRESSION": 5, "BOTH": 6, "UNLOADED": 8, "DOMAIN": 9, "SUPPORTS": 7, "LOADS": 3}
ARROW, LETTER = 0.09, 0.01  # of the structure's size
REAL = 1040  # the group code of a number in extended data


def require_ezdxf() -> ModuleType:
    try:
        import ezdxf
    except ImportError:
        raise missing_extra("Writing DXF", "ezdxf", "dxf") from None
    return ezdxf


def write_dxf(design: Members, path: str | Path, warning: str | None = None) -> None:
    """The members are its only LINE entities. A `warning` is written under the structure."""
    path, p = as_path(path), design._form
    drawing = require_ezdxf().new(units=0)
    drawing.appids.add(APPLICATION)
    for name, colour in COLOURS.items():
        drawing.layers.add(name, color=colour)
    drawing.layers.add("AREAS").off()  # on a fine layout the labels would hide the members
    space, size = drawing.modelspace(), float(np.ptp(p.nodes, axis=0).max())
    _add_members(space, design, LETTER * size)
    for ring in p._domain.boundary() if p._domain else ():
        for level in {0.0} if p.nodes.shape[1] == 2 else {p.nodes[:, 2].min(), p.nodes[:, 2].max()}:
            space.add_lwpolyline(ring[:-1].tolist(), close=True, dxfattribs={"layer": "DOMAIN", "elevation": level})
    for point in p.nodes[p.supports.any(axis=1)].tolist():
        space.add_circle(point, LETTER * size, dxfattribs={"layer": "SUPPORTS"})
    for loads in design._loads * (ARROW * size / (largest(design._loads) or 1.0)):
        for node in np.flatnonzero(loads.any(axis=1)):
            space.add_polyline3d(_in_space([p.nodes[node], p.nodes[node] + loads[node]]), dxfattribs={"layer": "LOADS"})
    low, high = _in_space([p.nodes.min(axis=0), p.nodes.max(axis=0)])
    if warning is not None:
        space.add_text(warning, height=3 * LETTER * size).set_placement((low[0], low[1] - 2 * ARROW * size))
    drawing.set_modelspace_vport(1.5 * size, np.mean([low, high], axis=0)[:2].tolist())
    drawing.write(text := io.StringIO())
    with replacing(path) as stream:
        stream.write(text.getvalue().encode(drawing.output_encoding))


def _add_members(space: Any, design: Members, letter: float) -> None:
    from ezdxf.lldxf.const import VALID_DXF_LINEWEIGHTS

    pens, thickest = np.array(VALID_DXF_LINEWEIGHTS), largest(design._areas)
    rows = zip(design._form.nodes[design._ends], design._areas, design._forces.T, design._states(), strict=True)
    for ends, area, forces, state in rows:
        pen = int(pens[np.abs(pens - pens.max() * area / thickest).argmin()])
        line = space.add_line(*ends.tolist(), dxfattribs={"layer": state.upper(), "lineweight": pen})
        line.set_xdata(APPLICATION, [(REAL, float(value)) for value in (area, *forces)])
        label = space.add_text(f"{area:.4g}", height=letter, dxfattribs={"layer": "AREAS"})
        label.set_placement(ends.mean(axis=0).tolist())


def _in_space(points: list[Array]) -> list[list[float]]:
    return [[*point.tolist(), 0.0][:3] for point in points]

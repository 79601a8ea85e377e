"""What the map in the manual says of the source."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

from sparsemodel.forms.base import Form

ROOT = Path(__file__).parents[1]


def test_no_files_import_each_other_in_a_circle():
    files = {}
    for top, folder in ((ROOT, "sparsemodel"), (ROOT / "reference", "sparsemodel_reference")):
        for file in (top / folder).rglob("*.py"):
            files[".".join(file.relative_to(top).with_suffix("").parts).removesuffix(".__init__")] = file
    imports = {name: set() for name in files}
    for name, file in files.items():
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module in files:
                named = (f"{node.module}.{alias.name}" for alias in node.names)
                imports[name] |= {each if each in files else node.module for each in named}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(files) > 300


def test_a_form_has_few_members():
    assert len([name for name in dir(Form) if not name.startswith("_")]) <= 10


def test_the_solvers_count_as_installed_even_if_they_are_imported_first():
    program = "import sparsemodel_reference, sparsemodel as sm; print(all(s.installed for s in sm.solvers()))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "True"

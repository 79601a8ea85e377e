"""Members that release 0.1 documented, and that now need more than a form may import. Importing this adds them."""

from typing import Any

from sparsemodel.forms.base import Form
from sparsemodel.forms.custom import CustomForm
from sparsemodel.forms.recovery.form import SparseApproximation
from sparsemodel.reductions.compiled import rule_to
from sparsemodel.solving.choice import ranking

MEMBERS: list[tuple[type, str, Any]] = [
    (Form, "ranking", ranking),
    (SparseApproximation, "patience", lambda self: None),
    (CustomForm, "conversion", property(rule_to)),
]

for kind, name, member in MEMBERS:
    setattr(kind, name, member)

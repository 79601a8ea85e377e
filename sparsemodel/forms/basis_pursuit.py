from sparsemodel.forms.base import Form, Match
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Model


class BasisPursuit(Form):  # PLACEHOLDER
    @classmethod
    def match(cls, model: Model) -> Match:
        raise Unrecognised("PLACEHOLDER")

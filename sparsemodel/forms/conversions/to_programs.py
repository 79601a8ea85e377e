from sparsemodel.forms.conversions.base import Conversion

CONVERSIONS: list[Conversion] = []

"""The conversions between forms, in the order in which they are offered to a solver."""

from sparsemodel.reductions import of_trends, of_trusses, to_composite, to_programs

CONVERSIONS = [*of_trends.CONVERSIONS, *of_trusses.CONVERSIONS, *to_programs.CONVERSIONS, *to_composite.CONVERSIONS]

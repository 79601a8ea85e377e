"""When l1 or greedy recovery must work: properties of a matrix, of a vector, and the error bounds that follow."""

from sparsemodel.analysis.answers import Check, Quantity
from sparsemodel.analysis.diagnosis import diagnose
from sparsemodel.analysis.error_bounds import error_bounds, rip_error_constants, robust_error_constants
from sparsemodel.analysis.gram import babel, coherence, rip_constant, spark
from sparsemodel.analysis.greedy import exact_recovery_condition, thresholding_condition
from sparsemodel.analysis.nullspace import nullspace_property
from sparsemodel.analysis.phase import measurements_needed, phase_boundary
from sparsemodel.analysis.sparsity import best_term_error, count_nonzeros, gini, weak_lp
from sparsemodel.analysis.unique import uniqueness
from sparsemodel.forms.dictionary.angles import welch_bound

__all__ = [
    "Check",
    "Quantity",
    "babel",
    "best_term_error",
    "coherence",
    "count_nonzeros",
    "diagnose",
    "error_bounds",
    "exact_recovery_condition",
    "gini",
    "measurements_needed",
    "nullspace_property",
    "phase_boundary",
    "rip_constant",
    "rip_error_constants",
    "robust_error_constants",
    "spark",
    "thresholding_condition",
    "uniqueness",
    "weak_lp",
    "welch_bound",
]

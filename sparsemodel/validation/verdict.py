"""What a cross-check says of one solver."""

from sparsemodel.solving.result import Word


class Verdict(Word):
    AGREES = "agrees"
    STATIONARY = "stationary"
    UNCONVERGED = "unconverged"
    DISAGREES = "disagrees"
    HEURISTIC = "heuristic"
    ERROR = "error"
    SKIPPED = "skipped"
    UNDECIDED = "undecided"

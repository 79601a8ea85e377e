"""Errors that are ours and CVXPY's at once, so that code written for either catches them."""

from cvxpy import error

from sparsemodel.errors import InputError, SparseModelError


class SolveFailed(SparseModelError, error.SolverError):
    """`problem.solve(method="sparsemodel")` found no usable point, which CVXPY reports by raising."""


class SolverRefused(InputError, error.SolverError):
    """The solver that was named is not there, or does not take the problem."""


class NotDCP(InputError, error.DCPError):
    pass


class NotDPP(InputError, error.DPPError):
    pass


class NotDGP(InputError, error.DGPError):
    pass


class NotDQCP(InputError, error.DQCPError):
    pass


class EmptyParameter(InputError, error.ParameterError):
    pass

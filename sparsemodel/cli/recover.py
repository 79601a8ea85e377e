"""`sparsemodel recover`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import scipy.sparse as sp
import typer

from sparsemodel import checks
from sparsemodel.cli import output, plugins, tables
from sparsemodel.cli.output import JsonOption, PlotOption, SolverOption, TimeLimitOption, TolOption
from sparsemodel.cli.plugins import Plugins
from sparsemodel.display import Table, number
from sparsemodel.errors import InputError
from sparsemodel.forms.l1.basis_pursuit import BasisPursuit
from sparsemodel.forms.l1.bpdn import BPDN
from sparsemodel.forms.recovery.form import SparseApproximation
from sparsemodel.io.files import MAX_BYTES, replacing, too_large
from sparsemodel.io.matrices import located, read_array
from sparsemodel.io.spreadsheets.source import STANDARD_INPUT, Dialect
from sparsemodel.plotting.solution import plot_solution
from sparsemodel.solving.result import Result, Status
from sparsemodel.solving.solve import solve


def recover(
    matrix: Annotated[str, typer.Argument(metavar="MATRIX", help="A: .npy, .npz, .mat, Matrix Market or text.")],
    data: Annotated[str, typer.Argument(metavar="DATA", help="b, likewise. FILE:NAME picks one array of several.")],
    sigma: Annotated[
        float | None, typer.Option("--sigma", help="Allow noise: the largest l2 norm of Ax - b (BPDN).")
    ] = None,
    k: Annotated[int | None, typer.Option("--k", help="Fit with at most this many non-zeros, greedily.")] = None,
    plot: PlotOption = None,
    out: Annotated[Path | None, typer.Option("--out", help="Write x to a .csv, .json or .npy file.")] = None,
    json: JsonOption = False,
    solver: SolverOption = "auto",
    tol: TolOption = 1e-6,
    time_limit: TimeLimitOption = None,
    separator: tables.SeparatorOption = None,
    decimal: tables.DecimalOption = None,
    header: tables.HeaderOption = None,
    encoding: tables.EncodingOption = None,
    sheet: tables.SheetOption = None,
    missing: tables.MissingOption = None,
    max_bytes: tables.MaxBytesOption = MAX_BYTES,
    plugin: Plugins = None,
) -> None:
    """Recover a sparse x from measurements b = Ax.

    Without --sigma or --k, it finds the exact fit of least l1 norm (basis pursuit).

    Exit status: 0 optimal, 1 unproven, as is usual with --k on noisy data, 2 bad input, 3 no x fits.

    Example: sparsemodel recover A.npy b.txt --sigma 0.01 --out x.npy
    """
    if sigma is not None and k is not None:
        raise InputError("--sigma and --k state different problems. Pass only one of them.")
    checks.nonnegative("--sigma", sigma or 0.0)
    checks.count("--k", k or 0)
    (A_file, A_name), (b_file, b_name) = located(matrix), located(data)
    if A_file == b_file == STANDARD_INPUT:
        raise InputError("Standard input can hold only one of MATRIX and DATA. Put the other in a file.")
    plugins.load(plugin)
    tables.check_targets(out, plot, A_file, b_file, formats=[".npy"])
    dialect = Dialect(separator, decimal, None, header, encoding, sheet, max_bytes, tuple(missing or ()))
    notes: list[str] = []
    A = read_array(A_file, A_name, ("A", "X", "Phi"), dialect, notes)
    b = read_array(b_file, b_name, ("b", "y"), dialect, notes)
    if sp.issparse(b):
        if 8 * np.prod(b.shape, dtype=float) > max_bytes:
            raise too_large(b_file, max_bytes)
        b = b.toarray()
    b = _matched(A, b, matrix, data, notes, several=k is not None)
    problem = SparseApproximation(A, b, k) if k is not None else BPDN(A, b, sigma) if sigma else BasisPursuit(A, b)
    tables.check_solver(problem, solver, tol, time_limit)
    tables.tell(notes)

    result = solve(problem, solver, tol=tol, time_limit=time_limit)
    residual = None if result.x is None else float(np.linalg.norm(problem.A @ result.x - problem.b))
    support = None if result.x is None else np.unique(np.nonzero(result.x)[0])
    fields = output.result_fields(result) | {"support": support, "residual_norm": residual}
    print(output.as_json(fields) if json else "\n".join([output.summary(result), *_largest(result, residual)]))
    if result.status == Status.INFEASIBLE:
        tables.tell(["No x fits the data that closely. Allow for noise with a larger --sigma, or pass --k."])
    if result.heuristic and result.status == Status.FEASIBLE:
        tables.tell(["This x meets the constraint, but a greedy fit is seldom proven to be the best that does."])
    if out is not None and out.suffix.lower() != ".npy":
        parts = ("real", "imaginary") if problem.is_complex else ("value",)
        place = ("index", "signal") if b.ndim > 1 else ("index",)
        output.write(out, lambda: fields, (*place, *parts, "status"), _lines(result))
    elif out is not None and result.x is not None:
        with replacing(out) as stream:
            np.save(stream, result.x)
    if plot is not None and result.x is not None:
        output.draw(plot, lambda figure: plot_solution(result, figure.add_subplot()))
    raise typer.Exit(output.exit_status(result))


def _matched(A: Any, b: Any, matrix: str, data: str, notes: list[str], several: bool) -> Any:
    if A.ndim != 2 or (A.shape[1] == 1 and b.ndim == 2 and min(b.shape) > 1 and not several):
        raise InputError(f"{matrix} holds a vector, not a matrix. Give the matrix first, and then the data.")
    if b.size == A.shape[0] and max(b.shape, default=1) == b.size:
        return b.ravel()
    if b.ndim < 2 or b.shape[0] != A.shape[0]:
        read = "".join(f"{note} " for note in notes)
        remedy = "Transpose the matrix." if b.size == A.shape[1] else "Give one measurement for each row."
        raise InputError(f"{matrix} is {A.shape[0]} x {A.shape[1]}, but {data} has shape {b.shape}. {read}{remedy}")
    if not several:
        raise InputError(f"{data} has {b.shape[1]} columns, and only --k takes several signals. Give one column.")
    return b


def _largest(result: Result, residual: float | None) -> list[str]:
    if result.x is None:
        return []
    x, support, fit = result.flat, result.support, f"The residual has norm {number(residual, '.6g')}"
    if result.x.ndim > 1 or not support.size:
        return [fit]
    title, chosen = output.largest_nonzeros(x, support)
    return [fit, Table(title, [(str(j), f"{x[j]:.8g}") for j in chosen], ("index, from 0", "value")).text()]


def _lines(result: Result) -> Iterator[tuple[Any, ...]]:
    for place, value in np.ndenumerate([] if result.x is None else result.x):
        yield *place, *([value.real, value.imag] if np.iscomplexobj(value) else [value]), str(result.status)

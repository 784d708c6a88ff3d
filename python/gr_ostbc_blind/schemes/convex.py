"""The two semidefinite programmes, through cvxpy. Each takes about a second: not for real time."""

from typing import Any

import numpy as np

from ..support import extras
from ..support.checks import Complex, Real

MAX_SIZE = 400
"""The most rows in a matrix variable."""


def check_size(rows: int) -> None:
    if rows > MAX_SIZE:
        raise ValueError(
            f"this semidefinite programme would have {rows} rows, above the limit of {MAX_SIZE}: "
            "narrow delay_range, use fewer blocks, set group_size, or use method 'auto'"
        )


def load_cvxpy() -> Any:
    return extras.load("cvxpy", "this method")


def _solve(objective: Real, constraints: Any) -> tuple[Real, Real]:
    """The eigenvalues and vectors of the G >= 0 that maximises trace(objective G)."""
    cvxpy = load_cvxpy()
    g = cvxpy.Variable(objective.shape, PSD=True)
    gain = cvxpy.sum(cvxpy.multiply(objective / np.abs(objective).max(), g))
    problem = cvxpy.Problem(cvxpy.Maximize(gain), constraints(cvxpy, g))
    problem.solve(solver="SCS")
    if g.value is None:
        raise RuntimeError(f"cvxpy found no solution: {problem.status}")
    values, vectors = np.linalg.eigh(g.value)
    return np.maximum(values, 0), vectors


def solve_norm_relaxation(matrix: Real, basis: Complex, norms: Real) -> Real:
    """Sarmadi's (5.6), with the norms as upper bounds, as in the thesis's simulations."""
    n_taps = basis.shape[1]
    n_links = len(matrix) // (2 * n_taps)
    # Row c acts on one link's taps, real and imaginary parts in turn.
    real = np.stack([basis.real, -basis.imag], axis=2).reshape(len(basis), -1)
    imag = np.stack([basis.imag, basis.real], axis=2).reshape(len(basis), -1)
    forms = np.einsum("ci,cj->cij", real, real) + np.einsum("ci,cj->cij", imag, imag)
    entries = np.arange(len(matrix)).reshape(n_taps, n_links, 2).swapaxes(0, 1).reshape(n_links, -1)

    def bounded(cvxpy: Any, g: Any) -> list[Any]:
        links = sum(g[rows][:, rows] for rows in entries)
        return [forms.reshape(len(basis), -1) @ cvxpy.vec(links, order="F") <= norms / norms.mean()]

    return np.asarray(_solve(matrix, bounded)[1][:, -1])


def solve_boolean_relaxation(factor: Real) -> Real:
    """The relaxation of maximising ||W' s||^2 over signs s, as V with V' V = S."""
    values, vectors = _solve(factor @ factor.T, lambda cvxpy, g: [cvxpy.diag(g) == 1])
    return np.asarray((vectors * np.sqrt(values)).T)

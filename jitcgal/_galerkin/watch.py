"""Judging whether a basis is large enough. docs/accuracy.md has the evidence."""

from typing import Any

import numpy as np

from .._equation.derivatives import derivatives
from .._types import FloatArray
from .basis import Basis
from .system import System

INADEQUATE = 0.05
LARGEST_SPECTRUM = 400


def tails_of(basis: Basis, coefficients: FloatArray) -> FloatArray:
    """Return the size of each component's last two Legendre coefficients, the mean aside."""
    sizes = np.array(basis.sizes)
    ends = basis.starts + sizes
    return np.asarray(
        np.abs(coefficients[ends - 1]) * (sizes > 1)
        + np.abs(coefficients[ends - np.minimum(sizes, 2)]) * (sizes > 2)
    )


def estimate(size: Any, relative_tail: Any) -> Any:
    """Return the relative error of the solution that goes with a relative tail."""
    return relative_tail / size


def warning_level(tol: float | None) -> float:
    """Return the estimate above which the user is told."""
    return INADEQUATE if tol is None else min(INADEQUATE, 10 * tol)


def tail_limit(size: int) -> float:
    """Return the relative tail at which the estimate reaches `INADEQUATE`."""
    return INADEQUATE * size


def spurious_growth(system: System) -> float:
    """Return the growth rate of a linear system's fastest mode if the basis does not resolve it, else 0.

    In a nonlinear system such a mode shows in the tail instead, once it matters.
    """
    basis = system.basis
    if (
        not system.equation.n < basis.dimension <= LARGEST_SPECTRUM
        or not derivatives(system.equation).are_constant
    ):
        return 0.0
    matrix = system.jacobian(0.0, np.zeros(basis.dimension))
    if not np.isfinite(matrix).all():
        return 0.0
    values, vectors = np.linalg.eig(matrix)
    fastest = int(values.real.argmax())
    mode = np.abs(vectors[:, fastest])
    sizes = np.maximum.reduceat(mode, basis.starts)
    unresolved = (tails_of(basis, mode) > 0.25 * sizes) & (sizes > 1e-8 * sizes.max())
    rate = float(values[fastest].real)
    return rate if unresolved.any() and rate * max(basis.windows) > 1e-6 else 0.0

"""The first Lyapunov coefficient of a Hopf point."""

from typing import Any

import numpy as np

from .._equation.derivatives import partials
from .._equation.numeric import Formula
from .._types import ComplexArray, Expr, FloatArray
from .characteristic import matrices
from .steady import Steady


def why_unsupported(steady: Steady) -> str | None:
    """Return what keeps the coefficient from being computed, if anything does."""
    if steady.equation.moving_taps:
        return "state-dependent delays"
    return "callbacks" if steady.equation.has_callbacks else None


class HopfNormalForm:
    """The second and third derivatives of f by its taps, as lists of their non-zero entries."""

    def __init__(self, steady: Steady) -> None:
        self._steady = steady
        equation = steady.equation
        taps = {tap.symbol: k for k, tap in enumerate(equation.taps)}
        symbols = taps | {symbol: len(taps) + j for j, symbol in enumerate(equation.parameters)}
        among = set(taps)
        entries: list[tuple[tuple[int, ...], Expr]] = [
            ((i,), f) for i, f in enumerate(equation.inlined(equation.rhs))
        ]
        self._forms = {}
        for order in (1, 2, 3):
            entries = [
                ((*at, taps[tap]), d) for at, f in entries for tap, d in partials(f, among).items()
            ]
            indices = np.array([at for at, _ in entries], dtype=int).reshape(-1, order + 1).T
            self._forms[order] = indices, Formula([d for _, d in entries], symbols)

    def lyapunov_coefficient(
        self, x: FloatArray, parameters: FloatArray, frequency: float
    ) -> float | None:
        """Return Re(c₁)/ω for z' = iωz + c₁z|z|² and x = z q + conj(z q), with |q| = 1.

        It is None at a degenerate point, where 0 or 2iω is a root too.
        """
        steady, root = self._steady, 1j * frequency
        terms = steady.linearise(x, parameters)
        point = np.concatenate([steady.taps(x, parameters), parameters])

        def form(*directions: Any) -> ComplexArray:
            (rows, *taps), formula = self._forms[len(directions)]
            products = formula(point) * np.prod(
                [d[k] for d, k in zip(directions, taps, strict=True)], axis=0
            )
            total = np.zeros(len(x), dtype=complex)
            np.add.at(total, rows, products)
            return total

        def response(exponent: complex, force: ComplexArray) -> Any:
            return steady.taps(
                np.linalg.solve(matrices(terms, exponent)[0], force), parameters, exponent
            )

        # Inverse iteration, unlike a singular value decomposition, is blind to units.
        matrix, slope = matrices(terms, root)
        near = matrix + 1e-11 * frequency * slope
        q: Any = np.cos(np.arange(len(x))) + 0j
        p = q
        for _ in range(3):
            q, p = np.linalg.solve(near, slope @ q), np.linalg.solve(near.T, slope.T @ p)
            q, p = q / np.linalg.norm(q), p / np.linalg.norm(p)
        mode = steady.taps(q, parameters, root)
        try:
            double, mean = (
                response(2 * root, form(mode, mode)),
                response(0, form(mode, mode.conj())),
            )
        except np.linalg.LinAlgError:
            return None
        cubic = form(mode.conj(), double) + 2 * form(mode, mean) + form(mode, mode, mode.conj())
        return float((p @ cubic / (2 * p @ slope @ q)).real / frequency)

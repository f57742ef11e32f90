"""The single-window basis that stands for a model with `tol` when an ODE is asked for."""

from dataclasses import replace

import numpy as np

from .._equation.derivatives import derivatives
from .._equation.numeric import tap_terms
from .._errors import UnsuccessfulIntegration
from .._galerkin.basis import Basis, plain_coefficients
from .._galerkin.resolution import require_finite
from .._galerkin.watch import estimate
from .._stepping.start import Start
from .._toolchain import CompilerError
from .._types import FloatArray
from .run import Run

SMALLEST, LARGEST = 4, 256


def fitting_basis(start: Start, mass: float | None) -> tuple[Basis, float]:
    """Return the basis that resolves the next two windows to `tol`, and its estimated error."""
    assert start.tol is not None
    require_finite(start.windows)
    try:
        sizes, error = _needed_sizes(start)
    except CompilerError:
        # With no trial run, count on the slow convergence from a kink.
        sizes, error = (
            np.full(start.equation.n, int(np.clip((0.3 / start.tol) ** 0.4, 16, 64))),
            0.0,
        )
    masses = _stabilising_masses(start) if mass is None else np.full(start.equation.n, mass)
    sizes[start.windows == 0] = 1
    return Basis(
        tuple(sizes.tolist()), tuple(start.windows.tolist()), tuple(masses.tolist())
    ), error


def _needed_sizes(start: Start) -> tuple[np.ndarray, float]:
    assert start.tol is not None
    span = float(start.windows.max())
    trial = Run(replace(start, integrator=None), lambda *_: None)
    tails = np.zeros((start.equation.n, LARGEST))
    peaks = np.full(start.equation.n, 1e-300)
    for time in start.past.time + span * np.array([0, 0.07, 0.3, 0.55, 0.8, 1.2, 1.6, 2]):
        try:
            past = trial.past(time, span)
        except UnsuccessfulIntegration:
            break
        peaks = np.maximum(peaks, past.sizes(span))
        for i in np.flatnonzero(start.windows):
            tails[i] = np.maximum(
                tails[i], np.abs(plain_coefficients(past, i, LARGEST, start.windows[i]))
            )
    candidates = np.arange(2, LARGEST + 1)
    errors = estimate(candidates, (tails[:, 1:] + tails[:, :-1]) / peaks[:, None])
    errors = np.maximum.accumulate(errors[:, ::-1], axis=1)[:, ::-1]
    sizes = np.clip(2 + (errors > start.tol).sum(axis=1), SMALLEST, LARGEST)
    return sizes, float(errors[np.arange(len(sizes)), sizes - 2].max())


def _stabilising_masses(start: Start) -> FloatArray:
    """Return min(1, 1/(window · gain)), which keeps strong feedback from driving the spurious pair."""
    equation, read = start.equation, start.past.reader()
    terms = derivatives(equation)(
        start.past.time, start.parameters, tap_terms(equation).read(start.parameters, read), read
    )
    own = (terms.row == terms.column) & (terms.order == 0) & np.isfinite(terms.gain)
    gains = np.zeros(equation.n)
    np.maximum.at(gains, terms.row[own], np.abs(terms.gain[own]))
    return 1 / np.maximum(1, start.windows * gains)

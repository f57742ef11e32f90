"""The one place that reads jitcdde's objects and their internals."""

import ctypes
import struct
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import jitcdde
import numpy as np
import symengine
from jitcdde._jitcdde import _propagate_delays

from .._errors import UnsupportedEquation
from .._types import Expr, FloatArray
from .past import Anchor

DEFAULT_ATOL, DEFAULT_RTOL, DEFAULT_MAX_STEP = 1e-10, 1e-5, 10.0


@dataclass(frozen=True)
class Tolerances:
    """The integration parameters that a user chose; None stands for jitcdde's default."""

    atol: float | None = None
    rtol: float | None = None
    max_step: float | None = None

    @classmethod
    def chosen(cls, atol: float, rtol: float, max_step: float) -> "Tolerances":
        """Keep those values that differ from jitcdde's defaults."""
        pairs = (atol, DEFAULT_ATOL), (rtol, DEFAULT_RTOL), (max_step, DEFAULT_MAX_STEP)
        return cls(*(None if value == default else float(value) for value, default in pairs))

    @property
    def absolute(self) -> float:
        """The absolute tolerance in force."""
        return DEFAULT_ATOL if self.atol is None else self.atol

    @property
    def relative(self) -> float:
        """The relative tolerance in force."""
        return DEFAULT_RTOL if self.rtol is None else self.rtol


@dataclass(frozen=True, eq=False)
class Source:
    """An equation in the user's own symbols."""

    rhs: tuple[Expr, ...]
    helpers: tuple[tuple[Expr, Expr], ...]
    parameters: tuple[Expr, ...]
    callbacks: tuple[tuple[str, Callable[..., float], int], ...]
    input: tuple[Anchor, ...]  # jitcdde_input's spline, read as further components
    max_delay: float | None
    delays: tuple[float, ...] | None  # as declared, if all are numbers
    shares_anchors: bool


@dataclass(frozen=True, eq=False)
class Moment:
    """Where a jitcdde object stands."""

    anchors: tuple[Anchor, ...]
    parameters: FloatArray | None
    tolerances: Tolerances


def has_tangents(dde: Any) -> bool:
    """Return whether `dde` is one of jitcdde's classes for Lyapunov exponents."""
    return isinstance(dde, (jitcdde.jitcdde_lyap, jitcdde.jitcdde_restricted_lyap))


def read_source(dde: Any) -> Source:
    """Return the equation of `dde`, without its tangent vectors or dummy components."""
    _require_convertible(dde)
    n = _physical_size(dde)
    rhs = tuple(symengine.sympify(entry) for entry in islice(dde.f_sym(), n))
    if not rhs:
        raise UnsupportedEquation(
            "This jitcdde object holds no symbolic equation, as happens when it is loaded with "
            "module_location alone. Pass the right-hand side to jitcdde(…) as well."
        )
    if len(rhs) != n or (n == dde.n and next(islice(dde.f_sym(), n, None), None) is not None):
        raise UnsupportedEquation(
            f"The number of equations is not n = {n}. Correct n, or leave it out."
        )
    spline = dde.input_past if isinstance(dde, jitcdde.jitcdde_input) else ()
    declared = None if dde._delays is None else [symengine.sympify(delay) for delay in dde._delays]
    return Source(
        rhs=rhs,
        helpers=tuple((symbol, value) for symbol, value in dde.helpers),
        parameters=tuple(symengine.sympify(symbol) for symbol in dde.control_pars),
        callbacks=tuple(
            (_name_of(call), function, count) for call, function, count in dde.callback_functions
        ),
        input=tuple(
            (time + dde.input_duration, state.copy(), slope.copy()) for time, state, slope in spline
        ),
        max_delay=None if dde._max_delay is None else float(dde._max_delay),
        delays=tuple(map(float, declared))
        if declared and all(d.is_number for d in declared)
        else None,
        shares_anchors=bool(dde.automatic_anchor_helpers),
    )


def read_moment(dde: Any) -> Moment:
    """Return the present past, parameters and tolerances of `dde`, and leave it as it was."""
    n = _physical_size(dde)
    given = dde.regular_past if isinstance(dde, jitcdde.jitcdde_input) else dde.past
    anchors = given
    if dde.DDE is not None:
        # After a failed step, an anchor lies beyond the clock.
        anchors = [anchor for anchor in dde.DDE.get_full_state() if anchor[0] <= dde.DDE.get_t()]
    copies = tuple(
        (float(time), np.array(state[:n]), np.array(slope[:n])) for time, state, slope in anchors
    )
    tolerances = Tolerances()
    if dde.integration_parameters_set:
        tolerances = Tolerances.chosen(dde.atol, dde.rtol, dde.max_step)
    return Moment(copies, _read_parameters(dde, given), tolerances)


def span_of_discontinuities(delays: list[float], propagations: int, min_distance: float) -> float:
    """Return how far jitcdde's `step_on_discontinuities` moves the clock."""
    # It takes each step from the end of the one before, not from the start.
    return float(sum(sorted(_propagate_delays(delays, propagations, min_distance))))


def _require_convertible(dde: Any) -> None:
    if not isinstance(dde, jitcdde.jitcdde):
        remedy = "Pass the object that jitcdde(…) returned."
        if isinstance(dde, (list, tuple, dict)) or callable(dde):
            remedy = "If this is the right-hand side, wrap it first: jitcdde(f)."
        raise TypeError(f"Expected a jitcdde object, but got {type(dde).__name__}. {remedy}")
    if isinstance(dde, jitcdde.jitcdde_transversal_lyap):
        raise UnsupportedEquation(
            "jitcdde_transversal_lyap keeps only a transformed copy of the equation. Convert a "
            "plain jitcdde of the same equation, and call jitcgal.lyapunov_exponents for exponents."
        )


def _physical_size(dde: Any) -> int:
    return int((dde.input_base_n if isinstance(dde, jitcdde.jitcdde_input) else dde.n_basic) or 0)


def _name_of(function: Any) -> str:
    return str(getattr(function, "name", None) or function.__name__)


def _read_parameters(dde: Any, given_past: Any) -> FloatArray | None:
    """Return the values last given to `set_parameters`, or None if they cannot be known."""
    count = len(dde.control_pars)
    if count == 0:
        return np.empty(0)
    if dde.DDE is None:
        return None
    if isinstance(dde.DDE, list):
        values = getattr(dde.DDE, "parameters", ())
        return np.array(values, dtype=float) if len(values) == count else None

    # The compiled integrator has no getter. Its values are the last fields of its struct,
    # which a second instance with known values confirms before we rely on it.
    def last_fields(integrator: Any) -> tuple[float, ...]:
        end = id(integrator) + type(integrator).__basicsize__
        return struct.unpack(f"{count}d", ctypes.string_at(end - 8 * count, 8 * count))

    zero = np.zeros(dde.n)
    twin = type(dde.DDE)(
        [(0.0, zero, zero), (1.0, zero, zero)], *(c[1] for c in dde.callback_functions)
    )
    known = tuple(k + 0.375 for k in range(count))
    twin.set_parameters(*known)
    values = last_fields(dde.DDE)
    # Values that were never set read as zeros too.
    has_run = bool(given_past) and dde.DDE.get_t() > given_past[-1][0]
    return np.array(values) if last_fields(twin) == known and (any(values) or has_run) else None

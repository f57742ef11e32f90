"""jitcdde's methods, so that a script goes on running once its object is converted."""

import inspect
from collections.abc import Iterable
from math import isfinite
from typing import Any

import jitcdde
import numpy as np
from jitcdde.past import Past as Spline

from .._arguments import real_array, real_number, state_vector, whole_number
from .._equation.numeric import tap_terms
from .._equation.parameters import parameter_values, require_values
from .._equation.past import Anchor, Past
from .._equation.source import Tolerances, span_of_discontinuities
from .._types import FloatArray
from .core import Core, State
from .jumps import apply_jump

_PLAIN_NUMBERS = frozenset({float, int, np.float64, np.int64})
_INTEGRATION_PARAMETERS = inspect.signature(jitcdde.jitcdde.set_integration_parameters)


class StandIn:
    """The signatures and meanings are jitcdde's."""

    initial_discontinuities_handled = True

    def __init__(
        self, core: Core, anchors: Iterable[Anchor], delays: tuple[float, ...] | None
    ) -> None:
        self._core = core
        self._declared_delays = delays
        self._use_anchors(list(anchors))

    @property
    def n(self) -> int:
        """The number of physical components."""
        return self._core.setup.equation.n

    @property
    def t(self) -> float:
        """The latest time that the model has been integrated to."""
        return self._core.clock

    @property
    def delays(self) -> list[float]:
        """The delays as declared to jitcdde, or else the constant ones that occur, and 0."""
        if self._declared_delays is not None:
            return list(self._declared_delays)
        equation = self._core.setup.equation
        delays = tap_terms(equation).delays(self._core.setup.parameters)
        if np.isnan(delays).any():
            require_values(equation, self._core.setup.parameters)
        return [float(delay) for delay in np.unique(delays)]

    @property
    def max_delay(self) -> float:
        """The max_delay declared to jitcdde, or else the longest delay."""
        equation = self._core.setup.equation
        if equation.max_delay is not None:
            return equation.max_delay
        return float(self._core.setup.windows().max()) if equation.moving_taps else max(self.delays)

    def integrate(self, target_time: float) -> FloatArray:
        """Return the state at `target_time`, and advance the clock if that lies ahead."""
        # Python loops spend their time here, so plain finite numbers skip the general check.
        plain = type(target_time) in _PLAIN_NUMBERS and isfinite(target_time)
        time = float(target_time) if plain else real_number(target_time, "The time")
        return (self._core.run or self._core.running()).value(time)

    def _use_anchors(self, anchors: list[Anchor]) -> None:
        anchors = sorted(anchors, key=lambda anchor: anchor[0])
        self._core.restart(
            State(Past.from_anchors(anchors)) if len(anchors) > 1 else None, continues=False
        )
        self._anchors = anchors

    def _checked_anchor(self, time: Any, state: Any, derivative: Any) -> Anchor:
        return (
            real_number(time, "The time of the past"),
            state_vector(state, self.n, "The past state"),
            state_vector(derivative, self.n, "The past derivative"),
        )

    def add_past_point(self, time: float, state: Any, derivative: Any) -> None:
        """Add an anchor to the past, and start again from its end."""
        self.add_past_points([(time, state, derivative)])

    def add_past_points(self, anchors: Iterable[Any]) -> None:
        """Add (time, state, derivative) anchors to the past, and start again from its end."""
        self._use_anchors([*self._anchors, *(self._checked_anchor(*anchor) for anchor in anchors)])

    def constant_past(self, state: Any, time: float = 0) -> None:
        """Start again at `time` from a past that has always been `state`."""
        time, state, zero = self._checked_anchor(time, state, np.zeros(self.n))
        past = Past.constant(state, time)
        self._core.restart(State(past), continues=False)
        self._anchors = [(float(past.edges[0]), state, zero), (time, state, zero)]

    def past_from_function(
        self, function: Any, times_of_interest: Any = None, max_anchors: int = 100, tol: int = 5
    ) -> None:
        """Start again from the anchors that jitcdde would choose for a function or expressions."""
        if times_of_interest is None:
            if not np.isfinite(self.max_delay):
                raise ValueError(
                    "The longest delay is unknown, so pass times_of_interest for the span of the "
                    "past."
                )
            times_of_interest = np.linspace(-(self.max_delay or 1), 0, 10)
        spline = Spline(n=self.n)
        spline.from_function(
            function, sorted(real_array(times_of_interest, "times_of_interest")), max_anchors, tol
        )
        self._use_anchors([self._checked_anchor(*anchor) for anchor in spline])

    def purge_past(self) -> None:
        """Forget the past. A new one must be given before integrating."""
        self._use_anchors([])

    def reset_integrator(self, idc_unhandled: bool = False) -> None:
        """Go back to the past last given, or last returned by `get_state`."""
        self._use_anchors(self._anchors)

    def get_state(self) -> Spline:
        """Return the recent solution as a Hermite spline that jitcdde can continue from."""
        setup = self._core.setup
        span = np.inf if np.isnan(setup.parameters).any() else setup.keep(setup.windows())
        self._anchors = (
            self._core.state(span).past.since(self.t - span).anchors(setup.past_accuracy)
        )
        return Spline(self.n, self._anchors)

    def set_parameters(self, *parameters: Any) -> None:
        """Set the control parameters from now on: numbers in order, a sequence or a mapping."""
        setup = self._core.setup
        given = parameters[0] if len(parameters) == 1 else parameters
        self._core.reconfigure(parameters=parameter_values(setup.equation, given, setup.parameters))

    def set_integration_parameters(self, *args: Any, **kwargs: Any) -> None:
        """Set atol, rtol and max_step. jitcdde's other arguments are accepted and not needed."""
        bound = _INTEGRATION_PARAMETERS.bind(self, *args, **kwargs)
        bound.apply_defaults()
        atol, rtol, max_step = (bound.arguments[name] for name in ("atol", "rtol", "max_step"))
        atol, rtol = real_number(atol, "atol"), real_number(rtol, "rtol")
        if min(atol, rtol) < 0 or atol == rtol == 0 or not max_step > 0:
            raise ValueError(
                "atol and rtol must not be negative or both zero, and max_step must be positive, "
                f"but they are {atol:g}, {rtol:g} and {max_step}."
            )
        self._core.reconfigure(tolerances=Tolerances.chosen(atol, rtol, max_step))

    def jump(
        self, amplitude: Any, time: float, width: float = 1e-5, forward: bool = True
    ) -> tuple[FloatArray, FloatArray]:
        """Add `amplitude` to the state over `width` after or before `time`; return the extremes."""
        amplitude = state_vector(
            [amplitude] * self.n if np.ndim(amplitude) == 0 else amplitude, self.n, "amplitude"
        )
        time, width = real_number(time, "time"), real_number(width, "width")
        if width < 0:
            raise ValueError(
                f"width must not be negative, but is {width:g}. Use forward=False to jump before "
                "time."
            )
        begin, end = (time, time + width) if forward else (time - width, time)
        return apply_jump(self._core, amplitude, begin, end)

    def step_on_discontinuities(
        self, *, propagations: int = 1, min_distance: float = 1e-5, max_step: float | None = None
    ) -> FloatArray:
        """Advance the clock as far as jitcdde's method would, and return the state there."""
        propagations = whole_number(propagations, "propagations", 0)
        return self.integrate(
            self.t + span_of_discontinuities(self.delays, propagations, min_distance)
        )

    def integrate_blindly(self, target_time: float, step: float | None = None) -> FloatArray:
        """Integrate to `target_time`. The error control stays on, so `step` is not needed."""
        if real_number(target_time, "The time") < self.t:
            raise ValueError(
                f"Cannot integrate backwards from t = {self.t:g} to {target_time:g}. "
                "To read a time already passed, call integrate."
            )
        return self.integrate(target_time)

    def adjust_diff(self, shift_ratio: float = 1e-4) -> tuple[FloatArray, FloatArray]:
        """Return the present state as its own minima and maxima. Nothing needs adjusting."""
        return self.integrate(self.t), self.integrate(self.t)

    def check(self, fail_fast: bool = True) -> None:
        """Check that the delays fit their windows. The equation was checked on conversion."""
        if not np.isnan(self._core.setup.parameters).any():
            self._core.setup.windows()

    def compile_C(self, *args: Any, **kwargs: Any) -> None:
        """Compile the stepper now rather than on first use. jitcdde's arguments are not needed."""
        self._core.compile()

    def generate_lambdas(self, simplify: bool | None = None) -> None:
        """Do nothing: the model turns to Python by itself if there is no compiler."""

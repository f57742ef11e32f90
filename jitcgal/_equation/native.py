"""A fresh jitcdde object for an equation that has been read, to compare with."""

import warnings
from dataclasses import dataclass

import chspy
import jitcdde
import numpy as np
import symengine

from .._errors import UnsuccessfulIntegration
from .._toolchain import CompilerError, compiling
from .._types import Expr, FloatArray
from .functions import kind, printable, transform
from .past import Anchor
from .source import Source
from .terms import substitute


@dataclass(frozen=True)
class Steps:
    """jitcdde's tolerances and longest step, and a time over which the solution changes little."""

    atol: float
    rtol: float
    max_step: float
    moment: float


class Native:
    """jitcdde prints names into its C code, so it gets the equation under names of our own."""

    def __init__(self, source: Source, max_delay: float) -> None:
        self._source, self.n = source, len(source.rhs)
        symbols = [*source.parameters, *(symbol for symbol, _ in source.helpers)]
        names = {symbol: symengine.Symbol(f"s{j}") for j, symbol in enumerate(symbols)}
        calls = {
            name: symengine.Function(f"call{j}") for j, (name, *_) in enumerate(source.callbacks)
        }

        def rename_call(term: Expr) -> Expr:
            is_callback = kind(term) == "FunctionSymbol" and term.get_name() in calls
            return calls[term.get_name()](*term.args) if is_callback else term

        def renamed(expression: Expr) -> Expr:
            expression = transform(expression, rename_call) if calls else expression
            return printable(substitute(expression, names))

        # As in jitcdde_input, further components carry the input in their past.
        carriers = source.input[-1][2].tolist() if source.input else []
        duration = source.input[-1][0] if source.input else 0.0
        self._dde = jitcdde.jitcdde(
            [*map(renamed, source.rhs), *carriers],
            max_delay=max_delay + duration,
            control_pars=[names[symbol] for symbol in source.parameters],
            callback_functions=[
                (calls[name], function, count) for name, function, count in source.callbacks
            ],
            verbose=False,
        )
        self._dde.helpers = [(names[symbol], renamed(value)) for symbol, value in source.helpers]
        self.is_compiled = True
        try:
            with compiling(), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self._dde.compile_C(simplify=False)
        except CompilerError:
            self.is_compiled = False
        # The object refers to itself, so its build folder would wait for the garbage collector.
        self._dde.__del__()

    def restart(self, anchors: tuple[Anchor, ...], parameters: FloatArray, steps: Steps) -> None:
        """Start from the anchors, with the kink at their end smoothed over a tiny time."""
        dde, source = self._dde, self._source
        spline = chspy.CubicHermiteSpline(self.n, anchors)
        if source.input:
            shifted = [
                (time - source.input[-1][0], state, slope) for time, state, slope in source.input
            ]
            spline = chspy.join(spline, chspy.CubicHermiteSpline(len(shifted[0][1]), shifted))
        dde.purge_past()
        dde.add_past_points(spline)
        if not self.is_compiled:
            dde.generate_lambdas(simplify=False)
        if len(parameters):
            dde.set_parameters(parameters.tolist())
        end = spline[-1].time
        tick = 4 * np.spacing(abs(end) + steps.moment)
        first = min(max(steps.moment / 100, 4 * tick), steps.max_step)
        dde.set_integration_parameters(
            atol=steps.atol,
            rtol=steps.rtol,
            first_step=first,
            min_step=min(tick, first),
            max_step=steps.max_step,
            pws_rtol=min(steps.rtol or 1, 1e-5),
            pws_atol=steps.atol if steps.rtol < 1e-5 else 0.0,
        )
        dde.jump(
            0,
            end,
            min(max(1e-8 * steps.moment, 16 * tick), (end - spline[-2].time) / 2),
            forward=False,
        )

    def sample(self, times: FloatArray) -> FloatArray:
        """Return the states at times from the start on."""
        with warnings.catch_warnings():
            # It warns of samples within its last step, which it interpolates correctly.
            warnings.simplefilter("ignore")
            states = np.array([self._dde.integrate(time) for time in times.tolist()])
        bad = ~np.isfinite(states).all(axis=1)
        if bad.any():
            raise UnsuccessfulIntegration(
                f"jitcdde's solution is not finite at t = {times[bad][0]:g}."
            )
        return states[:, : self.n]

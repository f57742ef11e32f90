"""One run from a fixed start, which can be sampled at any time."""

from collections.abc import Callable

import numpy as np

from .._arguments import require_memory
from .._equation.past import Past
from .._errors import warn
from .._stepping.exponential import ExponentialStepper
from .._stepping.failures import STIFF_ADVICE, failure
from .._stepping.program import Status
from .._stepping.runner import Runner
from .._stepping.scipy_stepper import ScipyStepper
from .._stepping.start import Start
from .._types import FloatArray

Stepper = ExponentialStepper | ScipyStepper


def _stepper(start: Start, spare: Runner | None = None) -> Stepper:
    return ExponentialStepper(start, spare) if start.integrator is None else ScipyStepper(start)


class Run:
    """Memory stays bounded: a time long passed is reached by running again from the start."""

    def __init__(
        self,
        start: Start,
        on_unresolved: Callable[[float, float], None],
        spare: Runner | None = None,
    ) -> None:
        self.start, self.clock = start, start.past.time
        self.stepper = _stepper(start, spare)
        self._on_unresolved = on_unresolved
        self._n = start.equation.n
        self._rerun: Run | None = None

    def value(self, time: float) -> FloatArray:
        """Return the state at one finite time."""
        if time < self.clock:
            return self.trajectory(np.array([time]))[0]
        try:
            state = self.stepper.value(time)
        except BaseException:
            self._catch_up(time)
            raise
        if type(state) is np.ndarray:
            self.clock = time
            return state
        self._attend_to(Status(int(state)), time)
        return self.value(time)

    def trajectory(self, times: FloatArray) -> FloatArray:
        """Return the states at ordered times."""
        require_memory(8 * len(times) * self._n, "The samples", "Ask for fewer times in one call.")
        out = np.empty((len(times), self._n))
        past = self.start.past
        done = int(np.searchsorted(times, past.time))
        if done:
            if times[0] < past.known_from:
                raise ValueError(
                    f"The time {times[0]:g} lies before the last change of state or parameters, "
                    f"and the history before t = {past.known_from:g} is gone. Sample it before "
                    "the change."
                )
            out[:done] = past(times[:done])
        while done < len(times):
            try:
                status, count = self.stepper.sample(times[done:], out[done:])
            except BaseException:
                self._catch_up(times[-1])
                raise
            if status == Status.FORGOTTEN:
                count = int(np.searchsorted(times[done:], self.clock))
                out[done : done + count] = self._behind(times[done]).trajectory(
                    times[done : done + count]
                )
            elif status:
                self._attend_to(status, times[-1])
            done += count
        if done:
            self.clock = max(self.clock, float(times[-1]))
        return out

    def coefficients(self, time: float) -> FloatArray:
        """Return the Legendre coefficients at a time from the start on."""
        return (
            self.start.coefficients
            if time == self.start.past.time
            else self._at(time).coefficients(time)
        )

    def past(self, time: float, span: float) -> Past:
        """Return the solution up to `time`, for `span` at least."""
        given = self.start.past
        return given.until(time) if time <= given.time else self._at(time).past(time, span)

    def truncation_error(self) -> float:
        """Return the largest estimate so far of the relative error due to the resolution."""
        report, start = self.stepper.report(), self.start
        if start.basis is None:
            assert start.tol is not None
            return report.local_error * start.tol
        return float((report.drifts / report.peaks).max())

    def _at(self, time: float) -> Stepper:
        run = self._behind(time) if time < self.clock else self
        run.value(time)
        return run.stepper

    def _behind(self, time: float) -> "Run":
        if self._rerun is None or self._rerun.clock > time:
            self._rerun = Run(self.start, lambda *_: None)
        return self._rerun

    def _catch_up(self, target: float) -> None:
        self.clock = max(self.clock, min(float(target), self.stepper.report().time))

    def _attend_to(self, status: Status, target: float) -> None:
        self._catch_up(target)
        if status == Status.UNRESOLVED:
            self._on_unresolved(self.clock, self.truncation_error())
        elif status == Status.STIFF:
            warn(STIFF_ADVICE, RuntimeWarning)
        else:
            raise failure(status, self.stepper.report(), self.start)

"""The Python face of one compiled runner."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _radau
from .._equation.past import Past, last_value
from .._equation.terms import Callback
from .._types import FloatArray
from .build import load_kernel
from .program import Program, Status


@dataclass(frozen=True)
class Report:
    """How far a stepper has come, and what it has noticed."""

    time: float
    bad_delay: float
    local_error: float  # the largest of any step, in units of its tolerance
    drifts: FloatArray
    peaks: FloatArray
    cause: Exception | None  # raised by a callback in the last attempt
    steps: int = 0
    attempts: int = 0
    sweeps: int = 0


class _Caller:
    """Calls the user's functions for the kernel, node by node."""

    def __init__(self, callbacks: tuple[Callback, ...], n: int) -> None:
        self.functions = [callback.function for callback in callbacks]
        self.n = n
        self.errors: list[Exception | None] = [None] * len(callbacks)

    def __call__(self, index: int, data: bytes) -> bytes:
        values = np.frombuffer(data).reshape(-1, _radau.COUNT).T
        function, n = self.functions[index], self.n
        results = np.full(_radau.COUNT, np.nan)
        if np.isfinite(values).all():
            # A trial step may leave the function's domain, which only calls for a shorter one.
            try:
                states = values[:, :n].copy()
                results[:] = [
                    float(function(x, *rest))
                    for x, rest in zip(states, values[:, n:].tolist(), strict=True)
                ]
                self.errors[index] = None
            except Exception as error:
                self.errors[index] = error
        return results.tobytes()


class Runner:
    """One integration at a time of a program, with blocks of the given sizes and masses."""

    def __init__(self, program: Program, sizes: tuple[int, ...], masses: tuple[float, ...]) -> None:
        self.program, self.sizes, self.masses = program, sizes, masses
        self.kernel = load_kernel(program)
        layout: list[Any] = [np.column_stack([sizes, masses]).ravel()]
        if (spline := program.input) is None:
            layout.append([0, 0])
        else:
            stops = spline.kinks(np.inf)[:, 0]
            layout += [
                [len(spline.left), len(stops)],
                stops,
                spline.edges,
                spline.left.ravel(),
                spline.shape.ravel(),
            ]
        self._caller = _Caller(program.callbacks, program.n)
        self.handle = self.kernel.create(np.concatenate(layout, dtype=float), self._caller)

    def sample(self, times: FloatArray, out: FloatArray) -> tuple[Status, int]:
        """Fill `out` as far as possible; return why it ended and the number of rows written."""
        status, done = self.kernel.sample(self.handle, times, out)
        return Status(status), done

    def report(self) -> Report:
        """Return the runner's progress."""
        time, bad_delay, error, steps, attempts, sweeps, drifts, peaks = self.kernel.report(
            self.handle
        )
        cause = next(filter(None, self._caller.errors), None)
        return Report(
            time,
            bad_delay,
            error,
            np.frombuffer(drifts),
            np.frombuffer(peaks),
            cause,
            steps,
            attempts,
            sweeps,
        )

    def coefficients(self, time: float) -> FloatArray:
        """Return the Legendre coefficients at a time within the last step."""
        out = np.empty(sum(self.sizes))
        self.kernel.state(self.handle, time, out)
        return out

    def path(self, since: float) -> Past:
        """Return the pieces held from `since` to the end of the last step."""
        edges, *pieces = map(np.frombuffer, self.kernel.path(self.handle, since))
        left = pieces[0].reshape(-1, self.program.n)
        shape = pieces[1].reshape(-1, self.program.n, _radau.COUNT)
        return Past(edges, left, shape, last_value(left, shape), edges[0])

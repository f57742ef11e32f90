"""The default stepper: exponential collocation in the compiled kernel."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._equation.past import Past
from .._types import FloatArray
from .program import Status, translate
from .runner import Report, Runner
from .start import Start, record

_NOTICES = (Status.STIFF, Status.UNRESOLVED)


def block_layout(start: Start) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Return the size and mass of each component's block."""
    n = start.equation.n
    return (
        ((1,) * n, (1.0,) * n) if start.basis is None else (start.basis.sizes, start.basis.masses)
    )


class ExponentialStepper:
    """A run in the kernel. A `spare` runner is taken over, with its tables, if it fits."""

    def __init__(self, start: Start, spare: Runner | None = None, tangents: int = 0) -> None:
        self.start = start
        program, constants = translate(start.equation, start.basis is not None, tangents)
        layout = block_layout(start)
        if spare is None or spare.program is not program or (spare.sizes, spare.masses) != layout:
            spare = Runner(program, *layout)
        self.runner = spare
        spare.kernel.start(spare.handle, record(start, constants(start.parameters)))
        # value(time) returns the state at one time, or else the number of a status.
        self.value = partial(spare.kernel.value, spare.handle)

    def sample(self, times: FloatArray, out: FloatArray) -> tuple[Status, int]:
        """Fill `out` as far as possible; return why it ended and the number of rows written."""
        return self.runner.sample(times, out)

    def report(self) -> Report:
        """Return the progress so far."""
        return self.runner.report()

    def coefficients(self, time: float) -> FloatArray:
        """Return the Legendre coefficients at the latest time sampled."""
        return self.runner.coefficients(time)

    def past(self, time: float, span: float) -> Past:
        """Return the solution over `span` up to the latest time sampled."""
        path, given = self.runner.path(time - span), self.start.past
        if path.edges[0] == given.edges[0]:
            path = replace(path, known_from=given.known_from)
        elif path.edges[0] > time - span:
            again = ExponentialStepper(replace(self.start, keep=span))
            while again.sample(np.array([time]), np.empty(self.start.equation.n))[0] in _NOTICES:
                pass
            return again.past(time, span)
        return path.until(time)

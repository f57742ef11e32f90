"""A jump of the state, in jitcdde's sense: a steep cubic ramp."""

from dataclasses import replace

import numpy as np

from .._equation.numeric import right_hand_side, tap_terms
from .._equation.past import Past
from .._types import FloatArray
from .core import Core, State


def slope_at_end(core: Core, past: Past) -> FloatArray:
    """Return f at the end of `past`."""
    equation, parameters, read = core.setup.equation, core.setup.parameters, past.reader()
    return right_hand_side(equation)(
        past.time, parameters, tap_terms(equation).read(parameters, read), read
    )


def apply_jump(
    core: Core, amplitude: FloatArray, begin: float, end: float
) -> tuple[FloatArray, FloatArray]:
    """Add `amplitude` between the two times, and return the extremes on the way."""
    windows = core.setup.windows()
    if begin - windows.max() < core.started().past.known_from - 2 * (end - begin):
        raise ValueError(
            f"A jump at t = {begin:g} lies before the last change of state or parameters, at "
            f"t = {core.started().past.time:g}. Make the changes in the order of time."
        )
    state = core.state(windows.max() + end - begin, end)
    past = replace(state.past, present=state.past.present + amplitude)
    way = np.array([state.past.present, past.present])
    if end > begin:
        before = past.until(begin) if begin != core.started().past.time else core.started().past
        slope = np.nan_to_num(slope_at_end(core, past), posinf=0, neginf=0)
        start_slope = before(np.array([begin]), 1)[0]
        ramp = Past.from_anchors([(begin, before.present, start_slope), (end, past.present, slope)])
        past, way = before.then(ramp), ramp(np.linspace(begin, end, 65, dtype=float))

    coefficients = None
    if state.basis is not None and state.coefficients is not None:
        coefficients = (
            state.coefficients + state.basis.project(past) - state.basis.project(state.past)
        )
    core.restart(State(past, state.basis, coefficients))
    return way.min(axis=0), way.max(axis=0)

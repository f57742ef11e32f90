"""Everything that the C template needs to know about one equation."""

import hashlib
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property, lru_cache
from itertools import accumulate
from typing import Any

import numpy as np

from .. import _radau
from .._equation.numeric import Formula, of_parameters
from .._equation.past import Past
from .._equation.structure import proportional_components, pulse_periods, split_decay, switch_times
from .._equation.terms import Callback, Equation, symbols_in
from .._galerkin.watch import GAIN_SHARE, INADEQUATE, TAIL_SHARE
from .._types import Expr
from .printer import Printer

# Newton's method inverts a dense matrix with eight rows for each component.
NEWTON_LIMIT = 32

# The release 2.x of glibc from which libmvec has each function.
_VECTORISED_SINCE = dict.fromkeys(("sin", "cos", "exp", "log"), 22) | dict.fromkeys(
    (
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "acosh",
        "atanh",
        "erf",
        "erfc",
    ),
    35,
)


class Status(IntEnum):
    """How a call of the kernel ended."""

    FINE = 0
    FORGOTTEN = 1
    UNRESOLVED = 2
    STIFF = 3
    INTERRUPTED = 4
    NO_MEMORY = 5
    NOT_FINITE = 6
    STEP_UNDERFLOW = 7
    STALLED = 8
    LONG_DELAY = 9
    NEGATIVE_DELAY = 10


HEADER = (
    "LENGTH", "START", "PIECES", "KINKS", "KEEP", "LONGEST_STEP",
    "ABSOLUTE", "OF_PEAK", "RELATIVE", "USER_ABSOLUTE", "USER_RELATIVE",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Program:
    """The template's variables, and what a runner needs beside the compiled code."""

    variables: dict[str, Any]
    callbacks: tuple[Callback, ...]
    input: Past | None

    @property
    def n(self) -> int:
        """The number of components."""
        return int(self.variables["macros"]["COMPONENTS"])

    @cached_property
    def digest(self) -> str:
        """A name for the C code, which equal programs share in any process."""
        return hashlib.sha256(repr(self.variables).encode()).hexdigest()


@cache
def _matrices() -> dict[str, list[list[str]]]:
    rows: dict[str, Any] = {
        "NODE_TIMES": [_radau.FRACTIONS],
        "ROOT_WEIGHTS": [np.sqrt(_radau.WEIGHTS)],
        "AT_START": _radau.interpolation(np.array([-1.0])),
        "INTEGRAL": _radau.INTEGRAL.T,
        "SHAPE": _radau.SHAPE.T,
        "MONOMIALS": _radau.MONOMIALS.T,
        "FIRST_HALF": _radau.interpolation((_radau.NODES - 1) / 2).T,
        "SECOND_HALF": _radau.interpolation((_radau.NODES + 1) / 2).T,
        "JOIN_FIRST": _radau.joining(0).T,
        "JOIN_SECOND": _radau.joining(1).T,
    }
    return {
        name: [[repr(float(x)) for x in row] for row in matrix] for name, matrix in rows.items()
    }


@lru_cache(maxsize=32)
def translate(equation: Equation, galerkin: bool, tangents: int) -> tuple[Program, Formula]:
    """Return the program, and its constants up to the windows as a function of the parameters."""
    n = equation.n
    taps = sorted(equation.taps, key=lambda tap: tap.component)
    terms = [term for tap in taps for term in tap.terms]
    first_term = [0, *accumulate(len(tap.terms) for tap in taps)]
    first_tap = [0, *accumulate(np.bincount([tap.component for tap in taps]).tolist())]

    rates, rests = split_decay(equation)
    printer = Printer(equation, {tap.symbol: k for k, tap in enumerate(taps)})
    for i, rest in enumerate(rests):
        printer.assign(f"f[{i}]", rest)
    used = symbols_in([*rests, *equation.expressions[n:]])
    reads_present = [int(equation.has_callbacks or tap.symbol in used) for tap in equation.taps[:n]]

    # One term for each distinct delay, and whether a neutral term has that delay.
    echoes: dict[Expr, tuple[int, int]] = {}
    for k, tap in enumerate(taps):
        for term, (_, delay) in enumerate(tap.terms, first_term[k]):
            if delay != 0:
                echoes[delay] = term, max(tap.order, echoes.get(delay, (0, 0))[1])

    switches, periods = switch_times(equation), pulse_periods(equation)
    sections = [
        printer.constants,
        switches + periods,
        [w for w, _ in terms],
        [d for _, d in terms],
        rates,
    ]
    offsets = list(accumulate(map(len, sections)))
    moving = {tap.component for tap in equation.moving_taps}
    lines = sum(map(len, printer.chunks))
    calls = sum("each_" in line or "_tap(" in line for chunk in printer.chunks for line in chunk)
    sizes = {
        "GALERKIN": galerkin,
        "COMPONENTS": n,
        "TANGENTS": tangents,
        "TAPS": len(taps),
        "TERMS": len(terms),
        "LOCALS": len(equation.locals),
        "MOVING": len(equation.moving_taps),
        "INPUTS": 0 if equation.input is None else len(equation.input.present),
        "INPUT_READS": printer.input_reads,
        "CALLBACKS": len(printer.callbacks),
        "ECHOES": len(echoes),
        "SWITCHES": len(switches),
        "PERIODS": len(periods),
        "NEUTRAL": equation.is_neutral,
        "READS_PRESENT": any(reads_present),
        **dict(
            zip(
                ("SWITCHES_AT", "WEIGHTS_AT", "DELAYS_AT", "RATES_AT", "WINDOWS_AT"),
                offsets,
                strict=True,
            )
        ),
        "CONSTANTS": offsets[-1] + n,
        "SWEEP_COST": 40 + lines + 30 * calls + 10 * len(terms) + 5000 * len(printer.callbacks),
        "NEWTON_LIMIT": NEWTON_LIMIT,
    }
    variables = {
        "macros": {name: int(value) for name, value in sizes.items()}
        | {"GAIN_SHARE": GAIN_SHARE, "TAIL_SHARE": TAIL_SHARE, "INADEQUATE": INADEQUATE},
        "indices": {
            "first_tap": first_tap,
            "first_term": first_term,
            "tap_order": [tap.order for tap in taps],
            "reads_present": reads_present,
            "is_proportional": list(map(int, proportional_components(equation))),
            "has_moving_tap": [int(i in moving) for i in range(n)],
            "echo_term": [term for term, _ in echoes.values()],
            "echo_is_neutral": [order for _, order in echoes.values()],
        },
        "header": HEADER,
        "statuses": [status.name for status in Status],
        "matrices": _matrices(),
        "functions": [(name, _VECTORISED_SINCE.get(name, 0)) for name in sorted(printer.functions)],
        "chunks": [chunk for chunk in printer.chunks if chunk],
    }
    constants = of_parameters(equation, [constant for section in sections for constant in section])
    return Program(variables, tuple(printer.callbacks), equation.input), constants

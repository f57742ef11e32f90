"""The constant-delay models that the benchmarks and the tests share."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from jitcdde import jitcdde, quadrature, t, y
from symengine import Symbol, cos, exp, pi, sin, tanh


@dataclass(frozen=True)
class Case:
    """A model with a constant past. Errors are taken up to `end`, and speed up to `long_end`."""

    name: str
    equations: Callable[[], list]
    past: tuple[float, ...]
    delay: float
    end: float
    long_end: float
    settings: dict[str, float] = field(default_factory=dict)  # what jitcdde cannot do without

    def dde(self) -> jitcdde:
        dde = jitcdde(self.equations(), verbose=False)
        dde.constant_past(self.past)
        return dde

    def times(self, end: float) -> np.ndarray:
        """Return samples every eighth of the longest delay."""
        return self.delay / 8 * np.arange(1, int(8 * end / self.delay + 1e-9) + 1)


def mackey_glass(tau=17):
    return [0.2 * y(0, t - tau) / (1 + y(0, t - tau) ** 10) - 0.1 * y(0)]


def bimodal():
    return [0.5 * y(0, t - 3.35) - 20 * y(0, t - 3.35) ** 3]


def enso():
    return [
        -2.1 * tanh(10 * y(0, t - 0.95)) + 1.05 * tanh(10 * y(0, t - 5.13)) + 3 * cos(2 * pi * t)
    ]


def sine():
    s = Symbol("s")
    return [0.5 * sin(quadrature(y(0, s), s, t - 5.5, t, nsteps=10))]


def hes1():
    return [1 / (1 + (y(1, t - 18.7) / 10) ** 4.1) - 0.03 * y(0), y(0) - 0.03 * y(1)]


def seiqr():
    new, ripe = 6e-6 * y(0) * y(2), 6e-6 * y(0, t - 5) * y(2, t - 5)
    return [
        2e-4 * y(4) - new,
        new - ripe,
        ripe - 0.305 * y(2),
        0.3 * y(2) - 0.101 * y(3),
        0.1 * y(3) - 2e-4 * y(4),
    ]


def lac_operon():
    mu = 0.0303
    a = (exp(-0.1 * mu) * y(2, t - 0.1)) ** 2
    return [
        0.0166 * exp(-2 * mu) * y(1, t - 2) - (8.33e-4 + mu) * y(0),
        0.997 * (1 + 0.0252 * a) / (7200 + 0.0252 * a) - (0.411 + mu) * y(1),
        1.76e4 * y(0) * 50 / 1020 - 2.15e4 * y(0) * y(2) / (1950 + y(2)) - (0.0135 + mu) * y(2),
    ]


def hawk_dove(delay=50):
    q, n, q_then, n_then = y(0), y(1), y(0, t - delay), y(1, t - delay)
    survival = 0.425 * 0.6 ** (n_then / 50000)
    return [
        n_then / n * (q_then**2 - q) * survival + q * (1 - q) ** 2 / 2,
        n_then * survival - n * ((1 - q) ** 2 / 2 + 0.1253),
    ]


def oregonator():
    u, v = y(0), y(1)
    reaction = 1.6e9 * u * y(1, t - 0.15)
    return [0.0804 * v - reaction + 480 * u - 8e7 * u**2, -0.0804 * v - reaction + 480 * u]


def laser():
    field_, phase, carriers = y(0), y(1), y(2)
    echo, lag = 6e9 * y(0, t - 1.5e-9), phase - y(1, t - 1.5e-9)
    gain = 8.4e-13 * (carriers - 1.4e24)
    net = gain - 1 / 1.927e-12
    return [
        net * field_ / 2 + echo * cos(lag),
        1.5 * net - echo / field_ * sin(lag),
        1.098e33 - carriers / 2.04e-9 - gain * field_**2,
    ]


CASES = {
    case.name: case
    for case in (
        Case("Mackey-Glass", mackey_glass, (1.2,), 17, 300, 20000),
        Case("Bimodal", bimodal, (0.1,), 3.35, 40, 4000),
        Case("ENSO", enso, (0.1,), 5.13, 20, 500),
        Case("Hes1", hes1, (0, 20), 18.7, 600, 6000),
        Case("SEIQR", seiqr, (99980, 0, 20, 0, 0), 5, 180, 1800),
        Case("Lac operon", lac_operon, (1e-6, 1e-6, 1e-3), 2, 200, 2000),
        Case("Hawk-dove", hawk_dove, (0.7, 45000), 50, 1000, 10000),
        Case(
            "Oregonator",
            oregonator,
            (1e-10, 1e-5),
            0.15,
            100.5,
            100.5,
            {"atol": 1e-18, "first_step": 1e-4},
        ),
        Case(
            "Laser",
            laser,
            (1.3e10, 0, 1.9e24),
            1.5e-9,
            4e-9,
            4e-8,
            {"first_step": 1e-13, "min_step": 1e-22, "max_step": 1e-10},
        ),
    )
}

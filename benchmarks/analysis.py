"""Lyapunov exponents beside jitcdde_lyap, and a stability chart beside tdcpy."""

import logging
import warnings
from time import perf_counter

import numpy as np
from cases import CASES, mackey_glass
from jitcdde import jitcdde_lyap, t, y
from kinds import plain
from scipy.special import lambertw
from symengine import symbols
from timing import print_table, ratio, typical_time

from jitcgal import lyapunov_exponents, stability_chart, to_galerkin


def exponents() -> None:
    warnings.simplefilter("ignore")
    duration, blocks = 200_000, 32
    dde = jitcdde_lyap(mackey_glass(), n_lyap=4, verbose=False)
    dde.constant_past([1.2])
    dde.step_on_discontinuities()
    began = perf_counter()
    local = [dde.integrate(time)[1:] for time in np.arange(50, 1.1 * duration + 50, 25)][
        -duration // 25 :
    ]
    theirs = perf_counter() - began
    rates, weights = (
        np.array(column).reshape(blocks, len(local) // blocks, -1)
        for column in zip(*local, strict=True)
    )
    means = (rates * weights).sum(axis=1) / weights.sum(axis=1)
    errors = means.std(axis=0, ddof=1) / np.sqrt(blocks)

    # Run for as long as it takes to be as precise in every exponent.
    model, ours_for = to_galerkin(CASES["Mackey-Glass"].dde()), duration
    while ((spectrum := lyapunov_exponents(model, 4, ours_for)).errors > errors).any():
        ours_for *= 1.25
    ours = typical_time(lambda _: lyapunov_exponents(model, 4, ours_for))

    def shown(values, spreads) -> str:
        return ", ".join(
            f"{value:.5f} ± {spread:.5f}" for value, spread in zip(values, spreads, strict=True)
        )

    rows = [
        ["jitcdde_lyap", duration, shown(means.mean(axis=0), errors), f"{theirs:.2f} s", ""],
        [
            "lyapunov_exponents",
            f"{ours_for:.0f}",
            shown(spectrum.exponents, spectrum.errors),
            f"{ours:.3f} s",
            f"**{ratio(theirs / ours)}**",
        ],
    ]
    print_table(
        "Four Mackey-Glass exponents", ["", "duration", "exponents", "time", "speed-up"], rows
    )


def chart() -> None:
    import tdcpy

    logging.disable(logging.WARNING)
    a, b = symbols("a b")
    first, second = np.linspace(-5, 2, 100), np.linspace(-6, 5, 100)
    exact = first[:, None] + lambertw(np.outer(np.exp(-first), second)).real
    model = to_galerkin(plain([a * y(0) + b * y(0, t - 1)], control_pars=[a, b]))

    def peer(now: float, then: float) -> float:
        return tdcpy.spectral_abscissa(
            tdcpy.RDDE(A=np.array([[[now, then]]]), hA=np.array([0.0, 1.0]))
        )

    began = perf_counter()
    values = np.array([[peer(now, then) for then in second] for now in first], dtype=float)
    theirs = perf_counter() - began
    rows = [
        [
            "tdcpy.spectral_abscissa in a loop",
            f"{np.abs(values - exact).max():.0e}",
            f"{theirs:.1f} s",
            "",
        ]
    ]
    for workers in (1, 2):
        values = stability_chart(model, {a: first, b: second}, workers=workers).abscissa
        ours = typical_time(
            lambda _, w=workers: stability_chart(model, {a: first, b: second}, workers=w), budget=2
        )
        rows.append(
            [
                f"stability_chart, workers={workers}",
                f"{np.abs(values - exact).max():.0e}",
                f"{ours:.2f} s",
                f"**{ratio(theirs / ours)}**",
            ]
        )
    print_table(
        "A 100 × 100 chart of x' = a x + b x(t − 1)", ["", "error", "time", "speed-up"], rows
    )

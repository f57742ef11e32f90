"""x' = 0.2 x(t-τ)/(1 + x(t-τ)¹⁰) - 0.1 x: six Lyapunov exponents and the dimension over τ."""

import matplotlib.pyplot as plt
import numpy as np
from jitcdde import jitcdde, t, y
from symengine import Symbol

from jitcgal import lyapunov_exponents, to_galerkin

tau = Symbol("τ")
dde = jitcdde([0.2 * y(0, t - tau) / (1 + y(0, t - tau) ** 10) - 0.1 * y(0)], control_pars=[tau])
dde.constant_past([1.2])

delays = np.arange(10, 40.1, 0.25)
spectra = [lyapunov_exponents(to_galerkin(dde, parameters=[delay]), 6, 100_000) for delay in delays]

figure, (top, bottom) = plt.subplots(
    2, figsize=(8, 6), sharex=True, height_ratios=[2, 1], layout="constrained"
)
top.plot(
    delays, [spectrum.exponents for spectrum in spectra], label=[f"$λ_{j}$" for j in range(1, 7)]
)
top.set(ylabel="Lyapunov exponent", ylim=(-0.08, 0.012))
top.legend(ncols=2, loc="lower right")
bottom.plot(delays, [spectrum.dimension for spectrum in spectra], "k")
bottom.set(xlabel="τ", ylabel="Kaplan-Yorke dimension")
plt.show()

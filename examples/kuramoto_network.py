"""φ_i' = ω_i + (K/5) Σ_j sin(φ_j(t - τ_ij) - φ_i): 100 oscillators and 500 distinct delays.

The network locks once the coupling K, a control parameter, is raised in mid-run.
"""

import matplotlib.pyplot as plt
import numpy as np
from jitcdde import jitcdde, t, y
from symengine import Symbol, sin

from jitcgal import to_galerkin

rng, n, K = np.random.default_rng(1), 100, Symbol("K")
frequencies = np.sort(rng.normal(1, 0.15, n))


def network():
    for i in range(n):
        others = rng.choice(np.delete(np.arange(n), i), 5, replace=False).tolist()
        yield frequencies[i] + K / 5 * sum(
            sin(y(j, t - rng.uniform(0.1, 1)) - y(i)) for j in others
        )


dde = jitcdde(list(network()), control_pars=[K], max_delay=1, verbose=False)
dde.constant_past(rng.uniform(0, 2 * np.pi, n))
dde.set_integration_parameters(rtol=0, atol=1e-6)  # the phases grow without bound
dde = to_galerkin(dde)

times = np.linspace(0, 120, 1201)
dde.set_parameters(0.1)
weak = dde.trajectory(times[:601])
dde.set_parameters(0.8)
phases = np.vstack([weak, dde.trajectory(times[601:])])
order = np.abs(np.exp(1j * phases).mean(axis=1))

figure, (top, bottom) = plt.subplots(
    2, figsize=(8, 5), sharex=True, height_ratios=[2, 1], layout="constrained"
)
image = top.imshow(
    phases.T % (2 * np.pi),
    "twilight",
    aspect="auto",
    origin="lower",
    extent=(0, 120, 0, n),
    interpolation="nearest",
)
figure.colorbar(image, label="phase")
top.set_ylabel("oscillator, by frequency")
bottom.plot(times, order)
bottom.axvline(60, color="k", linestyle=":", label="K from 0.1 to 0.8")
bottom.set(xlabel="t", ylabel="order parameter", ylim=(0, 1.05))
bottom.legend()
plt.show()

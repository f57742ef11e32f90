"""x' = 0.5 sin(∫ x over the last 5.5): deterministic, yet nearly Brownian.

The paper's ensemble of 10⁴ runs at its N = 10, beside as many as jitcdde does in some seconds.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from jitcdde import jitcdde, quadrature, t, y
from scipy.stats import norm
from symengine import Symbol, sin

from jitcgal import ensemble, to_galerkin

members = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
s, times = Symbol("s"), np.arange(20, 2681, 20)
dde = jitcdde([0.5 * sin(quadrature(y(0, s), s, t - 5.5, t, nsteps=10))], verbose=False)
pasts = np.random.default_rng(0).uniform(-1, 1, members)
runs = {
    "N = 10": ensemble(to_galerkin(dde, 10), times, pasts=pasts).states[..., 0],
    "tol = 1e-3": ensemble(to_galerkin(dde, tol=1e-3), times, pasts=pasts).states[..., 0],
}


def native_run(past):
    dde.purge_past()
    dde.constant_past([past])
    dde.adjust_diff()
    return [dde.integrate(time)[0] for time in times]


dde.compile_C(simplify=False)
runs["jitcdde"] = np.array([native_run(past) for past in pasts[: members // 64]])

figure, axes = plt.subplot_mosaic(
    [["paths"] * 2, ["density", "spread"]], figsize=(9, 6.5), layout="constrained"
)
fits, late = {}, times >= 520
for (label, x), colour in zip(runs.items(), ("C3", "C0", "k"), strict=True):
    exponent, logarithm = np.polyfit(np.log(times[late]), np.log(x[:, late].std(axis=0)), 1)
    fits[label] = np.exp(logarithm), exponent, x[:, -1].std()
    print(
        "{}, {} runs: spread {:.3f} t^{:.3f}, and {:.2f} at the end".format(
            label, len(x), *fits[label]
        )
    )
    axes["paths"].plot(times, x[:4].T, color=colour, linewidth=0.8, label=[label, None, None, None])
    axes["density"].hist(
        x[:, -1],
        min(50, len(x) // 20 + 2),
        density=True,
        histtype="step",
        color=colour,
        label=f"{label}, {len(x)} runs",
    )
    axes["spread"].loglog(times, x.std(axis=0), ".", color=colour, markersize=3)
grid = np.linspace(-35, 35, 200)
axes["density"].plot(grid, norm.pdf(grid, scale=fits["N = 10"][2]), "C2--", label="Gaussian")
axes["spread"].loglog(times, 0.195 * times**0.479, "C2--", label="the paper: $0.195\\,t^{0.479}$")
axes["spread"].plot(
    [], [], "C3.", label="N = 10: ${:.3f}\\,t^{{{:.3f}}}$".format(*fits["N = 10"][:2])
)
axes["paths"].set(xlabel="t", ylabel="x")
axes["density"].set(xlabel="x at t = 2680", ylabel="density", ylim=(0, 0.08))
axes["spread"].set(xlabel="t", ylabel="standard deviation")
for panel in axes.values():
    panel.legend(fontsize="small")
plt.show()

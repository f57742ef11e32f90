"""x' = -2.1 tanh 10x(t-0.95) + 1.05 tanh 10x(t-5.13) + 3 cos 2πt: the paper's ENSO model.

Forty ODEs give the shape of the quasi-periodic attractor.
"""

import matplotlib.pyplot as plt
import numpy as np
from jitcdde import jitcdde, t, y
from symengine import cos, pi, tanh

from jitcgal import to_galerkin

f = [-2.1 * tanh(10 * y(0, t - 0.95)) + 1.05 * tanh(10 * y(0, t - 5.13)) + 3 * cos(2 * pi * t)]
dde = jitcdde(f, verbose=False)
dde.constant_past([0.1])
models = {"N = 40": to_galerkin(dde, 40), "tol = 1e-5": to_galerkin(dde)}

times, lag = np.arange(200, 600, 0.01), 95
dde.set_integration_parameters(max_step=0.01, first_step=0.01)
dde.adjust_diff()
runs = {"jitcdde": np.array([dde.integrate(time)[0] for time in times])}
runs |= {label: model.trajectory(times)[:, 0] for label, model in models.items()}

figure, panels = plt.subplots(1, 3, figsize=(11, 4), sharex=True, sharey=True, layout="constrained")
for (label, x), axes, colour in zip(runs.items(), panels, ("k", "C3", "C0"), strict=True):
    print(f"{label}: standard deviation {x.std():.3f}")
    axes.plot(x[lag:], x[:-lag], color=colour, linewidth=0.15)
    axes.set(title=label, xlabel="x(t)")
panels[0].set_ylabel("x(t − 0.95)")
plt.show()

"""x' = 0.5 x(t-3.35) - 20 x(t-3.35)³: six ODEs hold the attractor, its density and its spectrum.

They lose the trajectory itself within a few delays, which the ResolutionWarning reports.
"""

import matplotlib.pyplot as plt
import numpy as np
from jitcdde import jitcdde, t, y
from scipy.signal import welch

from jitcgal import to_galerkin

tau, lag = 3.35, 16
dde = jitcdde([0.5 * y(0, t - tau) - 20 * y(0, t - tau) ** 3], verbose=False)
dde.constant_past([0.1])
model = to_galerkin(dde, 6)

times = 200 + tau / lag * np.arange(400_000)
dde.set_integration_parameters(max_step=tau / lag, first_step=0.1)
dde.adjust_diff()
runs = {
    "jitcdde": np.array([dde.integrate(time)[0] for time in times]),
    "N = 6": model.trajectory(times)[:, 0],
}

figure, axes = plt.subplot_mosaic(
    [list(runs), ["density", "spectrum"]], figsize=(9, 7.5), layout="constrained"
)
for (label, x), colour in zip(runs.items(), ("k", "C3"), strict=True):
    print(f"{label}: standard deviation {x.std():.4f}")
    axes[label].plot(x[lag:30_000], x[: 30_000 - lag], color=colour, linewidth=0.15)
    axes[label].set(
        title=label, xlabel="x(t)", ylabel="x(t − τ)", xlim=(-0.27, 0.27), ylim=(-0.27, 0.27)
    )
    axes["density"].hist(x, 100, density=True, histtype="step", color=colour, label=label)
    axes["spectrum"].semilogy(
        *welch(x, lag / tau, nperseg=4096), color=colour, linewidth=1, label=label
    )
axes["density"].set(xlabel="x", ylabel="density")
axes["spectrum"].set(
    xlabel="frequency", ylabel="power spectral density", xlim=(0, 0.6), ylim=(1e-7, 3)
)
axes["spectrum"].legend()
plt.show()

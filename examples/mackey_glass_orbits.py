"""x' = 0.2 x(t-τ)/(1 + x(t-τ)¹⁰) - 0.1 x: the maxima of x for 2000 delays, in one call."""

import matplotlib.pyplot as plt
import numpy as np
from jitcdde import jitcdde, t, y
from symengine import Symbol

from jitcgal import ensemble, to_galerkin

tau = Symbol("τ")
dde = jitcdde([0.2 * y(0, t - tau) / (1 + y(0, t - tau) ** 10) - 0.1 * y(0)], control_pars=[tau])
dde.constant_past([1.2])

delays = np.linspace(4, 24, 2000)
scan = ensemble(
    to_galerkin(dde), np.arange(5000, 9000, 0.5), parameters={tau: delays}, reduce="maxima"
)

figure, axes = plt.subplots(figsize=(9, 5), layout="constrained")
axes.plot(delays, scan.reduced[:, :, 0], "k.", markersize=0.25, alpha=0.5)
axes.set(xlabel="τ", ylabel="local maxima of x", xlim=(4, 24))
plt.show()

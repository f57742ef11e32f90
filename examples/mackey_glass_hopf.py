"""x' = 2 x(t-τ)/(1 + x(t-τ)¹⁰) - x: a Hopf point over the delay, checked by simulation.

Its Lyapunov coefficient predicts how the cycle grows.
"""

import matplotlib.pyplot as plt
import numpy as np
from jitcdde import jitcdde, t, y
from symengine import Symbol

from jitcgal import characteristic_roots, ensemble, follow_equilibrium, to_galerkin

tau = Symbol("τ")
dde = jitcdde([2 * y(0, t - tau) / (1 + y(0, t - tau) ** 10) - y(0)], control_pars=[tau])
dde.constant_past([1.05])
model = to_galerkin(dde)

branch = follow_equilibrium(model, tau, (0.4, 0.6))
(hopf,) = branch.bifurcations
print(hopf)

delays = np.linspace(0.4, 0.6, 41)
x = ensemble(model, np.linspace(2000, 2010, 2000), parameters={tau: delays}).states[..., 0]
simulated = np.ptp(x, axis=1) / 2

# In z' = λz + c₁z|z|² the cycle has |z|² = -Re λ / Re c₁, and x swings by 2|z|.
near = np.linspace(hopf.value + 1e-9, 0.53, 60)
growth = [
    characteristic_roots(to_galerkin(dde, parameters=[value]), hopf.state, 1)[0].real
    for value in near
]
predicted = 2 * np.sqrt(-np.array(growth) / (hopf.lyapunov_coefficient * hopf.frequency))

figure = branch.plot()
(axes,) = figure.axes
axes.plot(near, 1 + predicted, "C1", near, 1 - predicted, "C1")
axes.lines[-1].set_label("cycle, from the Lyapunov coefficient")
axes.plot(delays, 1 + simulated, "k.", delays, 1 - simulated, "k.")
axes.lines[-1].set_label("simulated amplitude")
axes.set_ylabel("equilibrium ± amplitude")
axes.legend(frameon=False)
plt.show()

"""Two equations with integrals over the past, of the forms that the paper treats.

A system u' = L u + B u(t-τ) + C ∫ u + F(u, ∫ u), as in its appendix C, and the logistic
equation x' = r x (1 - ∫ w(t-s) x(s) ds). The paper gives no numbers for them; these are ours.
"""

import matplotlib.pyplot as plt
import numpy as np
from jitcdde import jitcdde, quadrature, t, y
from symengine import Symbol

from jitcgal import compare

s, tau = Symbol("s"), 2
first, second = (quadrature(y(i, s), s, t - tau, t, nsteps=10) for i in range(2))
system = jitcdde(
    [
        0.3 * y(0) - y(1) - 0.2 * y(0, t - tau) - y(0) * first**2,
        y(0) - 0.2 * y(1, t - tau) + 0.1 * second,
    ],
    verbose=False,
)
system.constant_past([0.1, 0.0])

kernel = 6 * (t - s) * (tau - (t - s)) / tau**3
logistic = jitcdde(
    [2.4 * y(0) * (1 - quadrature(kernel * y(0, s), s, t - tau, t, nsteps=12))], verbose=False
)
logistic.constant_past([0.8])

figure, panels = plt.subplots(2, figsize=(8, 5.5), sharex=True, layout="constrained")
errors = []
for dde, axes, names in ((system, panels[0], ["u₀", "u₁"]), (logistic, panels[1], ["x"])):
    result = compare(dde, 10, np.linspace(0.05, 40, 800))
    errors.append(result.errors[10])
    axes.plot(
        result.times,
        result.reference,
        color="0.8",
        linewidth=5,
        label=["jitcdde", None][: len(names)],
    )
    axes.plot(
        result.times, result.solutions[10], linewidth=1, label=[f"{name}, N = 10" for name in names]
    )
    axes.set(ylabel=", ".join(names), title=f"largest relative error {errors[-1]:.0e}")
    axes.legend(loc="upper left", fontsize="small")
panels[1].set_xlabel("t")
plt.show()

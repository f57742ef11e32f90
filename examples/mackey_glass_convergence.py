"""x' = 0.2 x(t-17)/(1 + x(t-17)¹⁰) - 0.1 x: how the error falls with N and with tol.

The kink at the start holds a fixed basis to about N^-2.5. From a smooth past it converges far
faster, and tol is met either way.
"""

import matplotlib.pyplot as plt
import numpy as np
from jitcdde import jitcdde, t, y

from jitcgal import compare, to_galerkin

f = [0.2 * y(0, t - 17) / (1 + y(0, t - 17) ** 10) - 0.1 * y(0)]
sizes, tols = np.array([8, 12, 16, 24, 32, 48, 64]), 10.0 ** -np.arange(2, 8)

kinked, smooth = jitcdde(f, verbose=False), jitcdde(f, verbose=False)
kinked.constant_past([1.2])
warm_up = to_galerkin(kinked, tol=1e-10)
warm_up.integrate(85)
smooth.add_past_points(warm_up.get_state())

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
errors = {}
for label, dde in (("constant past", kinked), ("smooth past", smooth)):
    times = dde.past.t + np.arange(1, 301)
    errors[label] = compare(dde, times=times, tol=tols).errors
    dde.set_integration_parameters(rtol=1e-9, atol=1e-12)
    errors[label] |= compare(dde, sizes, times).errors
    left.loglog(sizes, [errors[label][size] for size in sizes], "o-", label=label)
    right.loglog(tols, [errors[label][tol] for tol in tols], "o-")
left.loglog(sizes, 2.0 * sizes**-2.5, "k:", label="$N^{-2.5}$")
left.set(xlabel="N", ylabel="largest relative error over 300 time units")
left.set_xticks(sizes, sizes)
left.set_xticks([], minor=True)
left.legend()
right.loglog(tols, tols, "k:", label="error = tol")
right.set(xlabel="tol", xlim=(3e-2, 3e-8))
right.legend()
plt.show()

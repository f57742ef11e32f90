"""The paper's basis, its first figure, and its Table 1 for x' = x(t-1).

The sum Σ K_j/‖K_j‖² carries f into the history. It is near 1 at present and vanishes inside.
"""

import matplotlib.pyplot as plt
import numpy as np
from jitcdde import jitcdde, t, y

from jitcgal import compare, koornwinder

dde = jitcdde([y(0, t - 1)], verbose=False)
dde.constant_past([1.0])
dde.set_integration_parameters(rtol=1e-9)
sizes = [4, 8, 16, 32]
comparison = compare(dde, sizes, np.linspace(0, 2, 2001))
errors = [np.abs(comparison.solutions[size] - comparison.reference).max() for size in sizes]
print(*(f"N = {size}: {error:.2e}" for size, error in zip(sizes, errors, strict=True)), sep="\n")

figure, (basis, sums, table) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
s = np.linspace(-1, 1, 2000)
basis.plot(s, koornwinder.values(5, s), label=[f"$K_{n}$" for n in range(5)])
basis.set(xlabel="s", ylabel="$K_n(s)$")
for size in (20, 60):
    sums.plot(
        (s - 1) / 4,
        koornwinder.values(size, s) @ (1 / koornwinder.squared_norms(size)),
        label=f"N = {size}",
    )
sums.set(xlabel=r"θ, for τ = 0.5", ylabel=r"$\sum_{j<N} K_j / \|K_j\|^2$")
table.loglog(sizes, errors, "o-", label="model against jitcdde")
table.loglog(
    sizes, [6.9e-3, 9.3e-4, 2.3e-4, 9.0e-5], "kx", markersize=9, label="the paper's Table 1"
)
table.set(xlabel="N", ylabel="largest error on [0, 2]")
table.set_xticks(sizes, sizes)
table.set_xticks([], minor=True)
for axes in (basis, sums, table):
    axes.legend(ncols=2 if axes is basis else 1)
plt.show()

"""x' = -20 x + 18 x(t-1) is stable, but its Galerkin system with N = 16 is not.

characteristic_roots gives the DDE's own roots, whatever the model's N.
"""

import matplotlib.pyplot as plt
import numpy as np
from jitcdde import jitcdde, t, y

from jitcgal import characteristic_roots, to_galerkin

model = to_galerkin(jitcdde([-20 * y(0) + 18 * y(0, t - 1)]), 16)
roots = characteristic_roots(model, [0.0], count=25)
eigenvalues = np.linalg.eigvals(model.linear_part())

figure, axes = plt.subplots(figsize=(7, 5), layout="constrained")
axes.axvspan(0, 1, color="C3", alpha=0.08, label="unstable")
axes.plot(roots.real, roots.imag, "o", label="characteristic roots")
axes.plot(eigenvalues.real, eigenvalues.imag, "kx", label="eigenvalues for N = 16")
axes.set(xlabel="Re λ", ylabel="Im λ", xlim=(-3, 0.6))
axes.legend()
plt.show()

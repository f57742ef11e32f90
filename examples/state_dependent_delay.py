"""x' = -2.5 tanh x(t - τ) with τ = 1 + 0.6 tanh x: a delay that depends on the state.

The window, 1.6, follows from the equation, so the padded max_delay does no harm.
"""

import matplotlib.pyplot as plt
import numpy as np
from jitcdde import jitcdde, t, y
from symengine import tanh

from jitcgal import compare

dde = jitcdde([-2.5 * tanh(y(0, t - 1 - 0.6 * tanh(y(0))))], max_delay=1e10, verbose=False)
dde.constant_past([0.1])
comparison = compare(dde, [16, 32], np.linspace(0.05, 25, 500), tol=1e-6)
print(comparison)
figure = comparison.plot()
plt.show()

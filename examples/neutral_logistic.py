"""x' = 1.6 x (1 - x(t-1) - 0.25 x'(t-1)): a logistic equation with a neutral term.

The slope jumps anew at every whole time. A fixed basis smears that, and tol follows it.
"""

import matplotlib.pyplot as plt
import numpy as np
from jitcdde import dy, jitcdde, t, y

from jitcgal import compare

dde = jitcdde([1.6 * y(0) * (1 - y(0, t - 1) - 0.25 * dy(0, t - 1))], verbose=False)
dde.constant_past([0.5])
comparison = compare(dde, [16, 32], np.linspace(0.02, 12, 600), tol=1e-6)
print(comparison)
figure = comparison.plot()
plt.show()

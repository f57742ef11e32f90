"""x' = 0.2 x(t-17)/(1 + x(t-17)¹⁰) - 0.1 x, as an ordinary jitcdde script.

It does not mention jitcgal. Run it through the command line: jitcgal mackey_glass.py
"""

import numpy as np
from jitcdde import jitcdde, t, y

dde = jitcdde([0.2 * y(0, t - 17) / (1 + y(0, t - 17) ** 10) - 0.1 * y(0)], verbose=False)
dde.constant_past([1.2])
dde.step_on_discontinuities()
x = np.array([dde.integrate(time)[0] for time in dde.t + np.arange(4, 1000, 4)])
print(f"x ranges from {x.min():.3f} to {x.max():.3f}.")

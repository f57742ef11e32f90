"""x'' + 0.2 x' + x = k (x(t-τ) - x): the stability lobes of chatter in turning."""

import matplotlib.pyplot as plt
import numpy as np
from jitcdde import jitcdde, t, y
from symengine import symbols

from jitcgal import stability_chart, to_galerkin

tau, k = symbols("τ k")
dde = jitcdde([y(1), -0.2 * y(1) - y(0) + k * (y(0, t - tau) - y(0))], control_pars=[tau, k])
delays, gains = np.linspace(0.1, 20, 200), np.linspace(0, 0.8, 100)
chart = stability_chart(to_galerkin(dde), {tau: delays, k: gains})
figure = chart.plot()
plt.show()

"""Fast reductions, ensembles and stability analysis for jitcdde's delay equations."""

from . import koornwinder
from ._analysis.branch import follow_equilibrium
from ._analysis.chart import stability_chart
from ._analysis.lyapunov import lyapunov_exponents
from ._analysis.roots import characteristic_roots
from ._analysis.steady import equilibrium
from ._comparison.compare import compare
from ._comparison.result import Comparison
from ._ensemble.ensemble import Ensemble, ensemble
from ._errors import ResolutionWarning, UnsuccessfulIntegration, UnsupportedEquation
from ._model.model import GalerkinModel, to_galerkin

__all__ = [
    "Comparison",
    "Ensemble",
    "GalerkinModel",
    "ResolutionWarning",
    "UnsuccessfulIntegration",
    "UnsupportedEquation",
    "characteristic_roots",
    "compare",
    "ensemble",
    "equilibrium",
    "follow_equilibrium",
    "koornwinder",
    "lyapunov_exponents",
    "stability_chart",
    "to_galerkin",
]

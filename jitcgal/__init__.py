from ._errors import ResolutionWarning, UnsuccessfulIntegration, UnsupportedEquation
from ._model.model import GalerkinModel, to_galerkin

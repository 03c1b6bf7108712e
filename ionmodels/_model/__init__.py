"""What an experiment is: a model, a protocol and a recording."""

from .model import Model, nernst, parameter_values, scheme_of
from .protocol import Protocol
from .recording import Recording

__all__ = ["Model", "Protocol", "Recording", "nernst", "parameter_values", "scheme_of"]

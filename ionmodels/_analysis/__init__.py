"""What a channel's ensemble says of the experiment: faults, rundown, and what to record next."""

from .design import design_protocol, random_protocol
from .drift import Drift, measure_drift

__all__ = ["Drift", "design_protocol", "measure_drift", "random_protocol"]

"""Files in; models, protocols and recordings out. Each format has its module."""

from .models.files import load_model
from .protocols import load_protocol
from .recordings import read_recording, read_sweeps

__all__ = ["load_model", "load_protocol", "read_recording", "read_sweeps"]

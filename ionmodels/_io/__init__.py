"""Files in; models, protocols and recordings out. Each format has its module."""

from .models import load_model
from .traces import load_protocol, read_recording

__all__ = ["load_model", "load_protocol", "read_recording"]

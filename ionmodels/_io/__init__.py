"""Files in; models, protocols and recordings out.

`recordings`, `protocols` and `inspection` ask `formats` for a file's contents. That chooses a
reader from `instruments`, or reads a plain table, and all of them build on `tables`. `models`
stands apart from those. `toml` serves any of them, and imports nothing of this folder.
"""

from .models.cell import load_cell
from .models.files import load_model
from .protocols import load_protocol
from .recordings import read_recording, read_sweeps

__all__ = ["load_cell", "load_model", "load_protocol", "read_recording", "read_sweeps"]

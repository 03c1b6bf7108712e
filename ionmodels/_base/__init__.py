"""What every layer uses: checks of arguments, files, warnings, processes and drawing."""

from .values import Array, DataFrame, FilePath, frame, remembered, set_fields
from .warnings import Notice, issue

__all__ = ["Array", "DataFrame", "FilePath", "Notice", "frame", "issue", "remembered", "set_fields"]

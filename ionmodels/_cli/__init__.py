"""The ``ionmodels`` command: it parses flags, calls the package and prints the outcome."""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence

from .._study.errors import describe
from .arguments import build_parser
from .commands import say


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # the process is ours, and collecting garbage at its end takes 0.25 s
        atexit.register(gc.freeze)
    flags = vars(build_parser().parse_args(arguments))
    options = {name: value for name, value in flags.items() if value is not None}
    command = options.pop("command")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            return int(command(**options) or 0)
        except KeyboardInterrupt:
            say("interrupted; run the same command again to continue from what has finished")
            return 130
        except BrokenPipeError:  # such as a pipe into head
            sys.stdout = None
            return 141
        except Exception as error:
            say(f"error: {describe(error)}")
            return 1

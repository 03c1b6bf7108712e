"""What an experiment is: a model of a channel, a voltage protocol and a recording.

The channel:

- `model` has `Model`, as the user writes it. `equations` reads its texts into `expressions`.
- `scheme` finds the structure that the solver needs, and defines the words for it. It draws on
  `gates`, `terms` and `exponentials`.
- `conditions` gives its constants the values that a protocol sets, such as a dose. `switches` finds
  what a dose of 0 leaves out, and `doses` tells doses from other constants.
- `ranges` says where a fit looks for each parameter.

The experiment:

- `protocol` has the command voltage, and `jumps` finds where that jumps. `polyline` simplifies it.
- `clamp` has the series resistance and the amplifier's settings.
- `recording` has the current, and `sweeps` joins several into one.
- `amplifier` finds the amplifier's faults in a recording, and `cleaning` takes its part out.
"""

from .clamp import Clamp
from .model import Model, nernst, parameter_values, scheme_of
from .protocol import Protocol
from .recording import Recording

__all__ = ["Clamp", "Model", "Protocol", "Recording", "nernst", "parameter_values", "scheme_of"]

"""How far the membrane was from its command, or may have been if no clamp is given."""

from typing import NamedTuple

import numpy as np

from .._fitting import ChannelEnsemble
from .._fitting.fit import fitted_clamp, fitted_currents
from .._model import Recording
from .._model.clamp import uncompensated

USUAL_RESISTANCE = 5.0  # MΩ, as a whole-cell pipette has with no compensation
MATTERS = 2.0  # mV, which changes a typical rate by about a tenth


class VoltageError(NamedTuple):
    """The largest error that the current causes. That of charging after a jump is not counted."""

    millivolts: float
    recording: Recording
    time: float  # ms
    current: float  # nA, as it was fitted, and so without noise or spikes


def largest_error(ensemble: ChannelEnsemble, with_clamp: bool) -> VoltageError | None:
    """That of the training recordings which have a clamp, or else of those which have none.

    Those with none are given the `USUAL_RESISTANCE`. It is None if there are no such recordings.
    """
    found = []
    for fit in ensemble.fits:
        for recording, current in fitted_currents(fit):
            clamp = fitted_clamp(fit, recording.protocol)
            if bool(clamp) != with_clamp:
                continue
            if clamp:
                errors = np.abs(clamp.offset - uncompensated(clamp) * current)
            else:
                errors = np.abs(USUAL_RESISTANCE * current)
            at = errors.argmax()
            found.append(VoltageError(errors[at], recording, recording.times[at], current[at]))
    return max(found, key=lambda error: error.millivolts, default=None)

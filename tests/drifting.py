"""Recordings of a cell whose current runs down, and whose leak changes."""

from dataclasses import replace

import ionmodels as im

SCALES = [1, 0.9, 0.8, 0.75, 0.7]
LEAKS, OFFSETS = [0.001, 0.003, 0.002, 0.004, 0.001], [0.02, 0.05, -0.03, 0.01, 0.04]


def drifted(model, protocols, scales=SCALES, leaks=LEAKS, noise=0.03, interval=2):
    recordings = []
    for i, protocol in enumerate(protocols):
        times = protocol.times(interval)
        data = im.synthesize(model, protocol, noise=noise, seed=i, times=times)
        lost = (1 - scales[i]) * im.simulate(model, protocol, times=times)
        leak = leaks[i] * protocol.voltage(times) + OFFSETS[i]
        recordings.append(replace(data, current=data.current - lost + leak))
    return recordings

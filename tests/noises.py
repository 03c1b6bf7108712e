"""Noise with a standard deviation of 1, as amplifiers and cells make it."""

import numpy as np
from scipy import signal

_SETTLING = 4000  # samples, after which a filter has forgotten that it started at rest


def white(count, interval, rng):
    return rng.normal(size=count)


def bessel(hertz):
    """Through a four-pole filter that acts before the sampling."""

    def make(count, interval, rng):
        sections = signal.bessel(4, hertz, fs=4000 / interval, norm="mag", output="sos")
        response = signal.sosfilt(sections, signal.unit_impulse(_SETTLING))
        noise = signal.sosfilt(sections, rng.normal(size=_SETTLING + 4 * count))
        return noise[_SETTLING::4] / np.linalg.norm(response)

    return make


def remembering(memory, share=1.0):
    """That share of the variance is autoregressive, with a memory in ms. The rest is white."""

    def make(count, interval, rng):
        kept = np.exp(-interval / memory)
        slow = signal.lfilter([1], [1, -kept], rng.normal(0, np.sqrt(1 - kept**2), count))
        return np.sqrt(share) * slow + np.sqrt(1 - share) * rng.normal(size=count)

    return make

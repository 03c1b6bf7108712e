"""Fits of a channel: its fast objective for the search, and its member for the method.

`fit`          A channel's `Fit`.
`estimation`   The steps that make one. Start here.
`space`        The search's coordinates and bounds. `choices` makes them from the options.
`search`       How the search is set up, with origins from `starts`.
`objective`    The sum of squares, from compressed data. `rates` and `nodes` give it the current.
`nuisance`     Leaks and scales, which may differ between the recordings.
`noise`        The noise in the residuals. `correlation` carries it into the standard errors.
`clamped/`     The objective and the search for recordings behind an imperfect clamp.
`faults/`      What is wrong with a recording, and how far that moves the fit.
`likelihood`, `export` and `storage` hand a fit to PINTS, to Myokit and to a file.
"""

from .estimation import fit_channel, refit
from .fit import ChannelEnsemble, ChannelFit, check_channel_ensemble
from .storage import load_ensemble

__all__ = [
    "ChannelEnsemble",
    "ChannelFit",
    "check_channel_ensemble",
    "fit_channel",
    "load_ensemble",
    "refit",
]

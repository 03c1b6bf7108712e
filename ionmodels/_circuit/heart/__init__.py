"""A heart cell: from a channel's current to the action potential that it shapes.

An *action potential* is the rise of a cell's voltage after a stimulus, and its slow return to rest.
That return is called *repolarisation*. To *pace* a cell is to stimulate it at a fixed period, and a
*beat* is all that happens from one stimulus to the next.

`cell`        `Cell`, and the options of `pace`. Start here.
`experiment`  Putting a model in the place of one of the cell's currents.
`pacing`      Solving the equations, beat after beat.
`outcomes`    Whether a beat is normal, and how long its action potential lasts.
`beat`        The result for one model.
`beats`       The result for an ensemble, with a calibrated interval for the duration.
"""

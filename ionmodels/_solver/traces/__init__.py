"""The trace solver: the current at every sample.

Each gate's occupancies x, and its open probability, follow

    dx/dt = A(V(t)) x + b(V(t)),    open probability = output . (x, 1),

and the current is the product of the gates, the conductance and the driving force, or a sum of such
terms. A gate starts in its steady state, and goes through the protocol one segment at a time. On a
step, A and b are constant, so a matrix exponential gives the exact solution. On a ramp, Radau IIA
collocation takes steps of adaptive length, and each step's polynomial gives the samples within it.
A sampled waveform is thousands of tiny ramps, whose effects are interpolated from a table.

From the top down:

- ``sampling.py`` plans where to solve, given the times that are wanted.
- ``current.py`` multiplies the gates into a current, with ``driving.py`` for an ohmic one.
- ``open_probability.py`` takes one gate through the segments.
- ``steps.py``, ``ramps.py`` and ``waveform_table.py`` each solve one kind of segment.
"""

from .current import solve_current, solve_occupancies
from .sampling import Sampling, plan_sampling

__all__ = ["Sampling", "plan_sampling", "solve_current", "solve_occupancies"]

"""From a model and a protocol to a current, under an ideal voltage clamp.

A channel is a product of independent gates, or a sum of such products. Each gate is a Markov
chain. Since the voltage V(t) is given, the gate's occupancies x follow a linear equation,

    dx/dt = A(V) x + b(V),

from the steady state at the holding potential. The term b arises because the occupancies add up to
one, so the last is written as one minus the others. Two solvers use this, and a third checks them:

- ``traces/`` gives the current at every sample. `simulate` uses it, so read it first.
- ``panels/`` gives values and derivatives at a few nodes only, for fits on compressed data.
- ``lsoda.py`` is the paper's general-purpose integrator, kept apart as a reference.

The public functions that choose among them are in ``ionmodels/_simulation.py``. The rest is shared:

- ``kernels/`` is the compiled numerics: steady states, matrix exponentials and collocation.
- ``chains.py`` and ``rate_splines.py`` turn a model's rates into arrays for the kernels, and
  ``segments.py`` does so for a protocol.
- ``integrators.py`` has the two libraries' LSODA, which ``_circuit/`` uses too.
- ``powers.py`` raises a gate to its power in a term of the current.
"""

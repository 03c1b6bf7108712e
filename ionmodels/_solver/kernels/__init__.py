"""The compiled numerics that the solvers share.

- ``chain.py``: a gate's rates, generator and steady state at a voltage.
- ``expm.py``: the matrix exponential, which solves a voltage step.
- ``collocation.py``: a step of Radau IIA, which solves part of a ramp.
- ``lagrange.py``: the polynomial through some values, in NumPy, for the kernels' constants.
- ``sample_times.py``: when a trace is sampled.
- ``simd.py``: arithmetic on eight numbers at once.

Models arrive as arrays, so a new model compiles nothing. Kernels allocate nothing either: their
callers hand them a workspace. Calls of ``borrowed``, ``assume_no_overlap`` and ``keep_..._rolled``
are hints to the compiler from ``_base/compiling.py``, which a reader of the mathematics can skip.

All compiled code of the solvers uses this notation:

``n``
    A gate has n + 1 states. The last occupancy is one minus the others, so n are unknown.
``x``
    The occupancies, which follow dx/dt = A x + b.
generator
    The n by n + 1 matrix [A b]. A product with it, or with any matrix of its shape, takes x to
    have a last entry of 1.
``dx``, ``dterms``, ...
    The derivatives of ``x``, ``terms``, ... by the model's parameters, along a further, last axis.
``width``, ``w``
    The length of that axis, and an index into it. The width is a multiple of ``LANES``, and is
    zero when no derivatives are wanted.
"""

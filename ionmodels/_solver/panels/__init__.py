"""The solver on panels: values and derivatives at a few nodes, for fits on compressed data.

A fit needs the sum of squared errors, and never the trace itself. So we cut the protocol into
panels, on each of which the solution of dx/dt = A(V) x + b(V) is nearly a polynomial. Let y hold
the open probability at the panels' nodes. The current at every sample is then g B y, for a matrix B
that interpolates and multiplies by V - E. Against the data d,

    |g B y - d|^2 = g^2 y' (B'B) y - 2 g y' (B'd) + d'd.

B'B and B'd do not depend on the parameters, and have one small block for each panel. Once they are
known, an evaluation costs the same however many samples there are. It finds y by a matrix
exponential where the voltage is constant, and by one collocation step on any other panel. The
derivatives of y are carried along, which gives the gradient and the Gauss-Newton matrix too. No
error is controlled here: a fit checks its result against the trace solver, and asks for a finer
mesh if they differ.

- ``mesh.py`` cuts a protocol into panels.
- ``compression.py`` reduces a recording to B'B and B'd, and takes inner products with them.
- ``nodes.py`` solves for y and its derivatives.
"""

from ..kernels.collocation import DEGREE
from .compression import Compressed, add_inner_products, between_nodes, compress
from .mesh import Mesh, first_panel
from .nodes import open_at_nodes

__all__ = [
    "DEGREE",
    "Compressed",
    "Mesh",
    "add_inner_products",
    "between_nodes",
    "compress",
    "first_panel",
    "open_at_nodes",
]

"""The solver on panels, which fits use."""

from ..kernels.collocation import DEGREE
from .compression import (
    Compressed,
    add_inner_products,
    between_nodes,
    compress,
    first_panel,
    open_at_nodes,
)
from .mesh import Mesh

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

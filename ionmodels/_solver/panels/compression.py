"""A recording reduced to a few sums for each panel, and a model's inner products with it.

On a panel, let u run from -1 to 1, and let L_i(u) be the Lagrange polynomial of node i. The nodes
are evenly spaced on a step, and are those of the collocation on a ramp. With the driving force f, a
current of unit conductance is f sum_i y_i L_i. Every inner product over the panel's samples then
follows from the sums

    S_ij = sum f^2 L_i L_j    and    T_i = sum f L_i data,

which are the panel's blocks of B'B and B'd. For a current that is not ohmic, f is 1 and y is the
whole current.
"""

from typing import NamedTuple

import numpy as np

from ..._base import Array, remembered
from ..._base.compiling import assume_no_overlap, keep_loops_rolled, kernel
from ..._model import Recording
from ..._model.protocol import TIME_TOLERANCE
from ..kernels.collocation import DEGREE, NODES_TO_POWERS
from ..kernels.lagrange import lagrange_coefficients
from ..kernels.simd import LANES, aligned, broadcast, load, store
from ..segments import SegmentTable, read_only_segments, segment_at, segments_of
from .mesh import RAMP, Mesh, build_mesh

_PANEL_NODES = DEGREE + 1
_DATA_ROW = _PANEL_NODES  # of a panel's sums, after the rows of S
# The holding potential's panel comes first, and its last node is the first of the first true panel.
_FIRST_NODE = DEGREE - 1

# A panel's moments are the sums of f^2 u^k for k up to 15, and then those of f u^k data up to 7.
_DATA_MOMENTS = 2 * LANES  # where the latter start
_MOMENTS = 3 * LANES
# (3, LANES): whether the binary form of each k up to 7 has a 1, a 2 and a 4 in it.
_BINARY_DIGITS = np.array([(np.arange(LANES) >> digit) & 1 for digit in range(3)], float)


def _moments_to_sums(lagrange: Array) -> Array:
    """The linear map from a panel's moments to its sums, with shape (moments, LANES, LANES)."""
    size = _PANEL_NODES
    matrix = np.zeros((_MOMENTS, LANES, LANES))
    for power, coefficients in enumerate(lagrange):
        matrix[power : power + size, :size, :size] += coefficients[:, None] * lagrange[:, None]
    matrix[_DATA_MOMENTS : _DATA_MOMENTS + size, _DATA_ROW, :size] = lagrange
    return matrix


_RAMP_LAGRANGE = NODES_TO_POWERS
_STEP_LAGRANGE = lagrange_coefficients(np.linspace(-1, 1, _PANEL_NODES))
_RAMP_MOMENTS_TO_SUMS = _moments_to_sums(_RAMP_LAGRANGE)
_STEP_MOMENTS_TO_SUMS = _moments_to_sums(_STEP_LAGRANGE)


class Compressed(NamedTuple):
    """All that a sum of squares needs of a recording, but for the data's own square."""

    mesh: Mesh
    sums: Array  # (panels, LANES, LANES): S, with T in the row below it, and a column of zeros


@remembered
def compress(
    recording: Recording, level: int, first: float, is_ohmic: bool, breaks: tuple[float, ...]
) -> Compressed:
    """The sums S and T of each panel, which make the sum of squares a quadratic form in y.

    They do not depend on the parameters, so they are kept for all fits to the recording.

    Parameters
    ----------
    level, first, breaks
        The mesh's level, the length of its first panels, and where the model jumps: `build_mesh`.
    is_ohmic : bool
        Whether f is V - E, and not 1.
    """
    protocol = recording.protocol
    mesh = build_mesh(protocol, level, first, breaks)
    if is_ohmic:
        segments = segments_of(protocol)
        reversal = recording.reversal
    else:  # f is 1 if V is 1 and E is 0
        ones = np.ones(len(protocol.segments))
        segments = read_only_segments(protocol.edges, ones, ones, 0.0)
        reversal = 0.0

    times = recording.times
    first_samples = np.r_[np.searchsorted(times, mesh.bounds[:-1] - TIME_TOLERANCE), len(times)]
    panels = len(mesh.bounds) - 1
    moments = np.empty((panels, _MOMENTS))
    fill_moments(moments, mesh.bounds, first_samples, times, recording.current, segments, reversal)

    sums = aligned(panels, LANES, LANES)
    is_ramp = mesh.kinds[1:] == RAMP
    # Not BLAS products, whose rounding depends on the number of threads.
    sums[is_ramp] = np.einsum("pk,kij->pij", moments[is_ramp], _RAMP_MOMENTS_TO_SUMS)
    sums[~is_ramp] = np.einsum("pk,kij->pij", moments[~is_ramp], _STEP_MOMENTS_TO_SUMS)
    return Compressed(mesh, sums)


@kernel
def fill_moments(
    moments: Array,
    bounds: Array,
    first_samples: Array,
    times: Array,
    data: Array,
    segments: SegmentTable,
    reversal: float,
) -> None:
    """Set each panel's moments, in one pass over the samples.

    Parameters
    ----------
    moments : array, shape (panels, _MOMENTS)
    bounds, first_samples : array, shape (panels + 1,)
        The time and the sample at which each panel starts, and those at which the last ends.
    times, data : array, shape (samples,)
    """
    assume_no_overlap()
    # Lane k gets u^k as a product of u, u^2 and u^4, with 1 in place of those that k lacks.
    has_1 = load(_BINARY_DIGITS, (0, 0))
    has_2 = load(_BINARY_DIGITS, (1, 0))
    has_4 = load(_BINARY_DIGITS, (2, 0))
    lacks_1 = broadcast(1.0) - has_1
    lacks_2 = broadcast(1.0) - has_2
    lacks_4 = broadcast(1.0) - has_4

    last_index = len(segments.starts) - 1
    index = 0
    segment = segment_at(segments, index)
    for panel in range(len(moments)):
        middle = 0.5 * (bounds[panel] + bounds[panel + 1])
        scale = 2 / (bounds[panel + 1] - bounds[panel])
        low_moments = broadcast(0.0)
        high_moments = broadcast(0.0)
        data_moments = broadcast(0.0)
        for i in range(first_samples[panel], first_samples[panel + 1]):
            sample = np.uintp(i)  # unsigned, or Numba would test for a negative index
            time = times[sample]
            while time >= segment.end - TIME_TOLERANCE and index < last_index:
                index += 1
                segment = segment_at(segments, index)
            force = segment.voltage - reversal + segment.slope * (time - segment.begin)
            u = (time - middle) * scale
            u2 = u * u
            u4 = u2 * u2
            powers = (u * has_1 + lacks_1) * (u2 * has_2 + lacks_2) * (u4 * has_4 + lacks_4)
            low_moments += force * force * powers
            high_moments += force * force * u4 * u4 * powers
            data_moments += force * data[sample] * powers
        store(moments, (panel, 0), low_moments)
        store(moments, (panel, LANES), high_moments)
        store(moments, (panel, _DATA_MOMENTS), data_moments)
    keep_loops_rolled()


def add_inner_products(products: Array, y: Array, dy: Array, data: Compressed) -> None:
    """Add inner products over all of a recording's samples, for each member of a batch.

    Parameters
    ----------
    products : array, shape (batch, width + 2, width + LANES)
        Let I be the current of unit conductance. The rows are for each derivative of I, for I, and
        for the data. The columns are for each derivative of I, and for I; the rest is padding.
    y : array, shape (batch, nodes)
    dy : array, shape (batch, nodes, width)
    """
    stride = _node_stride(y.shape[1], data.mesh)
    add_panel_products(products, y, dy, data.sums, stride, np.empty((_PANEL_NODES + 1, LANES)))


@kernel
def add_panel_products(
    products: Array, y: Array, dy: Array, sums: Array, stride: int, weighted: Array
) -> None:
    """The kernel of `add_inner_products`.

    ``weighted`` is scratch, of shape (DEGREE + 2, LANES). It takes S dy for eight parameters, and
    then S y in its last row.
    """
    assume_no_overlap()
    width = dy.shape[2]
    current_row = width
    data_row = width + 1
    for member in range(len(y)):
        current_squared = 0.0
        current_by_data = 0.0
        for panel in range(len(sums)):
            first = _FIRST_NODE + stride * panel
            total = broadcast(0.0)
            for j in range(_PANEL_NODES):
                total += y[member, first + j] * load(sums, (panel, j, 0))
            store(weighted, (_PANEL_NODES, 0), total)
            for j in range(_PANEL_NODES):
                current_squared += y[member, first + j] * weighted[_PANEL_NODES, j]
                current_by_data += y[member, first + j] * sums[panel, _DATA_ROW, j]

            for w in range(0, width, LANES):
                by_current = load(products, (member, current_row, w))
                by_data = load(products, (member, data_row, w))
                for i in range(_PANEL_NODES):
                    derivatives = load(dy, (member, first + i, w))
                    by_current += weighted[_PANEL_NODES, i] * derivatives
                    by_data += sums[panel, _DATA_ROW, i] * derivatives
                    total = broadcast(0.0)
                    for j in range(_PANEL_NODES):
                        total += sums[panel, i, j] * load(dy, (member, first + j, w))
                    store(weighted, (i, 0), total)
                store(products, (member, current_row, w), by_current)
                store(products, (member, data_row, w), by_data)
                for row in range(width):  # dy' S dy
                    total = load(products, (member, row, w))
                    for i in range(_PANEL_NODES):
                        total += dy[member, first + i, row] * load(weighted, (i, 0))
                    store(products, (member, row, w), total)

        for row in range(width):  # by symmetry
            products[member, row, width] = products[member, current_row, row]
        products[member, current_row, width] += current_squared
        products[member, data_row, width] += current_by_data
    keep_loops_rolled()


def between_nodes(values: Array, mesh: Mesh, times: Array) -> Array:
    """Interpolate values of shape (nodes, columns) to the shape (times, columns)."""
    panels = np.searchsorted(mesh.bounds[1:-1] - TIME_TOLERANCE, times, side="right")
    u = 2 * (times - mesh.bounds[panels]) / mesh.lengths[1 + panels] - 1
    powers = np.vander(u, _PANEL_NODES, increasing=True)
    is_ramp = (mesh.kinds[1 + panels] == RAMP)[:, None]
    weights = np.where(is_ramp, powers @ _RAMP_LAGRANGE, powers @ _STEP_LAGRANGE)
    first_nodes = _FIRST_NODE + _node_stride(len(values), mesh) * panels
    nodes = first_nodes[:, None] + np.arange(_PANEL_NODES)
    return np.asarray(np.einsum("tn,tnc->tc", weights, values[nodes]))


def _node_stride(nodes: int, mesh: Mesh) -> int:
    """How far apart the first nodes of two neighbouring panels are, among so many nodes.

    An open probability is continuous, so panels share their end nodes. A whole current jumps with
    the voltage, so each panel then has a first node of its own.
    """
    return DEGREE if nodes <= mesh.voltages.size else DEGREE + 1

"""A recording reduced to a few sums for each panel, and a model's inner products with it."""

import math
from collections.abc import Sequence
from functools import lru_cache
from threading import get_ident
from typing import NamedTuple

import numpy as np

from ..._base import Array, remembered
from ..._model import Recording
from ..._model.protocol import TIME_TOLERANCE
from ..._model.recording import sampling_interval
from ..course import course_through, plain_course
from ..kernels.chain import Chain
from ..kernels.collocation import DEGREE, NODES, workspace
from ..kernels.simd import LANES, aligned, padded
from .mesh import Mesh, build_mesh
from .moments import sum_powers
from .nodes import RAMP, add_products, multiply_nodes_by_gate

_FIRST_SAMPLES, _LONGEST_FIRST_PANEL = 32, 4.0  # a count, and ms
_E_FOLDS = 2.0  # of the fastest rate, in the first panel of level 2


def _lagrange(nodes: Array) -> Array:
    """Each node's Lagrange polynomial on -1...1, as a column of coefficients."""
    return np.linalg.inv(np.vander(2 * nodes - 1, increasing=True))


def _from_powers(lagrange: Array) -> Array:
    """What turns the result of `sum_powers` into the sums of a panel with these polynomials."""
    size = len(lagrange)
    matrix = np.zeros((3 * LANES, LANES, LANES))
    for power, row in enumerate(lagrange):
        matrix[power : power + size, :size, :size] += row[:, None] * lagrange[:, None]
    matrix[2 * LANES : 2 * LANES + size, size, :size] = lagrange
    return matrix


_RAMP_LAGRANGE, _STEP_LAGRANGE = _lagrange(NODES), _lagrange(np.linspace(0, 1, DEGREE + 1))
_ON_RAMPS, _ON_STEPS = _from_powers(_RAMP_LAGRANGE), _from_powers(_STEP_LAGRANGE)


class Compressed(NamedTuple):
    mesh: Mesh
    # (panels, LANES, LANES): over the samples, the products of each Lagrange polynomial with the
    # others, and in the last row with the data. For an ohmic current, each is multiplied by V - E.
    sums: Array


def first_panel(recording: Recording, level: int, fastest: float) -> float:
    """Its length in ms after a jump. From level 2 on it follows the fastest rate, per ms."""
    interval = sampling_interval(recording)
    longest = min(_FIRST_SAMPLES * interval, _LONGEST_FIRST_PANEL)
    if level < 2:
        return longest
    # A transient that is over long before the next sample need not be followed.
    brief = min(max(_E_FOLDS / fastest, interval / 2), longest / 2)
    return float(2.0 ** (math.floor(math.log2(brief)) - (level - 2)))


@remembered
def compress(
    recording: Recording, level: int, first: float, is_ohmic: bool, breaks: tuple
) -> Compressed:
    """Done once for all fits."""
    mesh, times = build_mesh(recording.protocol, level, first, breaks), recording.times
    firsts = np.r_[np.searchsorted(times, mesh.bounds[:-1] - TIME_TOLERANCE), len(times)]
    powers, segments = np.empty((len(firsts) - 1, 3, LANES)), plain_course(recording.protocol)[:3]
    if not is_ohmic:
        ones = np.ones(len(recording.protocol.segments))
        segments = course_through(recording.protocol.edges, ones, ones, 0.0)[:3]
    samples = times, recording.current, firsts
    sum_powers(powers, mesh.bounds, segments, samples, recording.reversal * is_ohmic)
    sums, is_ramp = aligned(len(powers), LANES, LANES), mesh.kinds[1:] == RAMP
    for chosen, matrix in (is_ramp, _ON_RAMPS), (~is_ramp, _ON_STEPS):
        # Not a BLAS product, whose rounding depends on the number of threads.
        sums[chosen] = np.einsum("pk,kij->pij", powers[chosen].reshape(-1, 3 * LANES), matrix)
    return Compressed(mesh, sums)


def open_at_nodes(
    gates: Sequence[tuple[Chain, Array]], mesh: Mesh, shape: tuple[int, int], scale: float = 1.0
) -> tuple[Array, Array]:
    """The product of some gates, and its derivatives. The shape is a batch's size, and theirs."""
    (batch, width), nodes = shape, mesh.voltages.size
    y, dy = np.full((batch, nodes), scale), np.zeros((batch, nodes, width))
    for chain, dterms in gates:
        scratch = _scratch(get_ident(), len(chain.output) - 1, len(chain.links), width)
        multiply_nodes_by_gate(y, dy, chain, dterms, mesh[1:4], scratch)
    return y, dy


def add_inner_products(products: Array, y: Array, dy: Array, data: Compressed) -> None:
    stride = DEGREE + (y.shape[1] > data.mesh.voltages.size)
    add_products(products, y, dy, data.sums, stride, np.empty((LANES + 1, LANES)))


def between_nodes(values: Array, mesh: Mesh, times: Array) -> Array:
    """Interpolate values of shape (nodes, columns) to the shape (times, columns)."""
    stride = DEGREE + (len(values) > mesh.voltages.size)
    panels = np.searchsorted(mesh.bounds[1:-1] - TIME_TOLERANCE, times, side="right")
    places = 2 * (times - mesh.bounds[panels]) / mesh.lengths[1 + panels] - 1
    powers = np.vander(places, DEGREE + 1, increasing=True)
    is_ramp = (mesh.kinds[1 + panels] == RAMP)[:, None]
    weights = np.where(is_ramp, powers @ _RAMP_LAGRANGE, powers @ _STEP_LAGRANGE)
    nodes = stride * panels[:, None] + DEGREE - 1 + np.arange(DEGREE + 1)
    return np.asarray(np.einsum("tn,tnc->tc", weights, values[nodes]))


@lru_cache(64)
def _scratch(_thread: int, n: int, transitions: int, width: int) -> tuple:
    m, dm = aligned(3, n, padded(n + 1)), aligned(3, n, n + 1, width)
    return workspace(n, transitions), aligned((DEGREE + 1) * n, width), m, dm
